"""Each optional table of the project, turned into columns."""

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array, equals, floats, nan_where_nan, with_columns
from isogal.base.errors import InputError
from isogal.physics import anomalies
from isogal.physics.gravity import bouguer_cap, normal_gravity
from isogal.project import Project
from isogal.project.optional_methods import RemoveRestore
from isogal.stages.correct.distant_relief import DistantRelief
from isogal.stages.correct.global_model import GlobalModelAnomalies
from isogal.stages.correct.reference_topography import SmoothedTerrain, StationCoordinates
from isogal.stages.correct.remove_restore import removed_signal, rock_and_water, surface_anomaly
from isogal.terrain.attraction import gap_distances
from isogal.terrain.sampling import ScatteredPoints


class OptionalColumns:
    def __init__(self, project: Project, store: str) -> None:
        self.project = project
        self.smoothed = SmoothedTerrain(project, store)
        smoothed = self.smoothed
        settings = project.remove_restore
        self.model = GlobalModelAnomalies(project.global_model, smoothed) if project.global_model else None
        self._rtm_model = project.rtm_model and GlobalModelAnomalies(project.rtm_model, smoothed)
        if project.airborne and self.model and self.model.grid:
            raise InputError(f"{self.model.settings.path}: a grid has one height, so [airborne] needs a .gfc file.")
        if settings and self._rtm_model:
            wavelength = settings.reference_wavelength or self._rtm_model.wavelength
            self._reference = smoothed.reference(wavelength, with_ice=False, given=settings.reference_surface)
        floats_ice = settings and settings.ice_compensation and project.ice
        self._ice_roots = smoothed.roots(("ice",)) if floats_ice else None
        self._roots = smoothed.roots() if project.isostasy else None
        self._far = project.distant and DistantRelief(project.distant, smoothed)

    def add_to(self, table: pa.Table) -> pa.Table:
        places = StationCoordinates.of(table)
        # Where the DEM does not cover the radius, the smooth terrain is a guess, and these terms are null too.
        covered = places.raised(nan_where_nan(0.0, floats(table, "mass_correction")))
        if self.model:
            table = with_columns(table, self._global_model(self.model, table, places, covered))
        if self.project.remove_restore:
            table = self._remove_restore(self.project.remove_restore, table, covered)
        far = self._far(table, places) if self._far else {}
        if self._roots:
            effect = self.smoothed.root_effect(self._roots, covered)
            beyond = far["distant_relief_effect"] + far["distant_compensation"] if "distant_compensation" in far else 0
            residual = anomalies.isostatic_residual(floats(table, "complete_bouguer_anomaly"), effect, beyond)
            table = with_columns(table, {"isostatic_effect": effect, "isostatic_residual": residual})
        return with_columns(table, far)

    def model_points(self, longitude: Array, latitude: Array) -> pa.Table:
        """Fill-in rows on the model's smooth topography, at those places whose radius the DEM covers."""
        assert self.model
        smoothed = self.smoothed
        topography = self.smoothed.terrain.topography
        complete = np.isinf(
            gap_distances(smoothed.terrain.rock, smoothed.store, smoothed.terrain.integration, longitude, latitude)
        )
        points = ScatteredPoints(longitude[complete], latitude[complete])
        height = np.maximum(self.model.reference.land.topography.top(points), 0)
        geoid = points.first(topography.geoid)
        places = StationCoordinates(longitude[complete], latitude[complete], height, height + geoid)
        level = smoothed.height(places)
        zeros = np.zeros(len(height))
        normal = normal_gravity(places.latitude, level)
        anomaly = self.model.free_air_anomaly(places)
        mass, sea = smoothed.reference_effect(self.model.reference, places)
        cap = bouguer_cap(places.latitude, level, smoothed.radius, smoothed.density)
        bouguer = anomalies.complete_bouguer_anomaly(anomaly, mass, sea)
        columns = places._asdict() | {
            "geoid_height": geoid,
            "gravity": normal + anomaly,
            "dem_height": height,
            "height_residual": zeros,
            "normal_gravity": normal,
            "atmospheric_correction": zeros,
            "mass_correction": mass,
            "terrain_correction": anomalies.terrain_correction(cap, mass),
            "bathymetric_correction": sea,
            "lake_correction": zeros,
            "ice_correction": zeros,
            "free_air_anomaly": anomaly,
            "simple_bouguer_anomaly": anomalies.simple_bouguer_anomaly(anomaly, cap),
            "complete_bouguer_anomaly": bouguer,
        }
        table = with_columns(pa.table({"kind": pa.repeat("model", len(height))}), columns)
        return self.add_to(table.filter(np.isfinite(bouguer)))

    def _global_model(
        self, model: GlobalModelAnomalies, table: pa.Table, places: StationCoordinates, covered: StationCoordinates
    ) -> dict[str, Array]:
        anomaly = model.free_air_anomaly(places)
        bouguer = anomaly - model.topography(covered)
        columns = {"model_gravity": anomaly + floats(table, "normal_gravity"), "model_bouguer_anomaly": bouguer}
        if self.project.airborne:
            aloft = equals(table, "kind", "airborne")
            change = np.full(len(table), np.nan)
            below = covered.raised(-floats(table, "height_residual")).take(aloft)
            change[aloft] = model.bouguer_anomaly(below) - bouguer[aloft]
            columns["downward_continuation"] = change
        return columns

    def _remove_restore(self, settings: RemoveRestore, table: pa.Table, places: StationCoordinates) -> pa.Table:
        roots = self.smoothed.root_effect(self._ice_roots, places) if self._ice_roots else np.full(len(table), np.nan)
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
            smooth = np.subtract(*self.smoothed.reference_effect(self._reference, places, settings.harmonic_correction))
        table = with_columns(table, {"rtm_model_anomaly": anomaly, "rtm_effect": rock_and_water(table) - smooth})
        return with_columns(table, {"rtm_anomaly": surface_anomaly(table) - removed_signal(table, settings, "rtm")})
