"""Each optional table of the project, turned into columns."""

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array, equals, floats, with_columns
from isogal.base.errors import InputError
from isogal.physics.gravity import cap_attraction, normal_gravity
from isogal.project import Project
from isogal.project.models import RemoveRestore
from isogal.reduction.models.bodies import Bodies, Places
from isogal.reduction.models.far import FarTerms
from isogal.reduction.models.model import ProjectModel
from isogal.reduction.models.removal import removed, rock_and_water, surface_anomaly
from isogal.terrain.attraction import gap_distances
from isogal.terrain.sampling import ScatteredPoints


class Terms:
    def __init__(self, project: Project, store: str) -> None:
        self.project, self.bodies = project, Bodies(project, store)
        bodies, settings = self.bodies, project.remove_restore
        self.model = project.global_model and ProjectModel(project.global_model, bodies)
        self._rtm_model = project.rtm_model and ProjectModel(project.rtm_model, bodies)
        if project.airborne and self.model and self.model.grid:
            raise InputError(f"{self.model.settings.path}: a grid has one height, so [airborne] needs a .gfc file.")
        if settings and self._rtm_model:
            wavelength = settings.reference_wavelength or self._rtm_model.wavelength
            self._reference = bodies.reference(wavelength, with_ice=False, given=settings.reference_surface)
        floats_ice = settings and settings.ice_compensation and project.ice
        self._ice_roots = bodies.roots(("ice",)) if floats_ice else None
        self._roots = bodies.roots() if project.isostasy else None
        self._far = project.distant and FarTerms(project.distant, bodies)

    def __call__(self, table: pa.Table) -> pa.Table:
        places = Places.of(table)
        # Where the DEM does not cover the radius, the smooth terrain is a guess, and these terms are null too.
        covered = places.raised(0 * floats(table, "mass_correction"))
        if self.model:
            table = with_columns(table, self._global_model(self.model, table, places, covered))
        if self.project.remove_restore:
            table = self._remove_restore(self.project.remove_restore, table, covered)
        far = self._far(table, places) if self._far else {}
        if self._roots:
            effect = self.bodies.root_effect(self._roots, covered)
            beyond = far["distant_relief_effect"] + far["distant_compensation"] if "distant_compensation" in far else 0
            residual = floats(table, "complete_bouguer_anomaly") - effect - beyond
            table = with_columns(table, {"isostatic_effect": effect, "isostatic_residual": residual})
        return with_columns(table, far)

    def model_points(self, longitude: Array, latitude: Array) -> pa.Table:
        """Stations that the model stands in for, on its own smooth topography. Where the DEM fails there are none."""
        assert self.model
        bodies, ground = self.bodies, self.bodies.terrain.ground
        complete = np.isinf(
            gap_distances(bodies.terrain.rock, bodies.store, bodies.terrain.integration, longitude, latitude)
        )
        points = ScatteredPoints(longitude[complete], latitude[complete])
        height = np.maximum(self.model.reference.land.ground.top(points), 0)
        geoid = points.first(ground.geoid)
        places = Places(longitude[complete], latitude[complete], height, height + geoid)
        level, nothing = bodies.height(places), np.zeros(len(height))
        normal, anomaly = normal_gravity(places.latitude, level), self.model.free_air_anomaly(places)
        mass, sea = bodies.reference_effect(self.model.reference, places)
        cap = cap_attraction(places.latitude, level, level, bodies.radius, bodies.density)
        columns = places._asdict() | {
            "geoid_height": geoid,
            "gravity": normal + anomaly,
            "dem_height": height,
            "height_residual": nothing,
            "normal_gravity": normal,
            "atmospheric_correction": nothing,
            "mass_correction": mass,
            "terrain_correction": cap - mass,
            "bathymetric_correction": sea,
            "lake_correction": nothing,
            "ice_correction": nothing,
            "free_air_anomaly": anomaly,
            "simple_bouguer_anomaly": anomaly - cap,
            "complete_bouguer_anomaly": anomaly - mass + sea,
        }
        table = with_columns(pa.table({"kind": pa.repeat("model", len(height))}), columns)
        return self(table.filter(np.isfinite(anomaly - mass + sea)))

    def _global_model(self, model: ProjectModel, table: pa.Table, places: Places, covered: Places) -> dict[str, Array]:
        anomaly = model.free_air_anomaly(places)
        bouguer = anomaly - model.topography(covered)
        columns = {"model_gravity": anomaly + floats(table, "normal_gravity"), "model_bouguer_anomaly": bouguer}
        if self.project.airborne:
            aloft, change = equals(table, "kind", "airborne"), np.full(len(table), np.nan)
            below = covered.raised(-floats(table, "height_residual")).take(aloft)
            change[aloft] = model.bouguer_anomaly(below) - bouguer[aloft]
            columns["downward_continuation"] = change
        return columns

    def _remove_restore(self, settings: RemoveRestore, table: pa.Table, places: Places) -> pa.Table:
        roots = self.bodies.root_effect(self._ice_roots, places) if self._ice_roots else np.full(len(table), np.nan)
        table = with_columns(table, {"ice_compensation": roots})
        if not self._rtm_model:
            return table
        if settings.model:
            anomaly = self._rtm_model.free_air_anomaly(places)
        else:
            anomaly = floats(table, "model_gravity") - floats(table, "normal_gravity")
        already_summed = self.model and self.model.reference.land.key == self._reference.land.key
        if already_summed and settings.harmonic_correction and not settings.model:
            smooth = anomaly - floats(table, "model_bouguer_anomaly")
        else:
            smooth = np.subtract(*self.bodies.reference_effect(self._reference, places, settings.harmonic_correction))
        table = with_columns(table, {"rtm_model_anomaly": anomaly, "rtm_effect": rock_and_water(table) - smooth})
        return with_columns(table, {"rtm_anomaly": surface_anomaly(table) - removed(table, settings, "rtm")})
