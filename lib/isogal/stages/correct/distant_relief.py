"""The columns of `[distant]`."""

import threading

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array, equals, floats
from isogal.base.errors import InputError
from isogal.base.files import atomic_write, cache_folder
from isogal.base.staleness import code_digest, digest
from isogal.geopotential import distant_relief
from isogal.physics.atmosphere import true_correction
from isogal.physics.gravity import cap_attraction, interior_term
from isogal.project.optional_methods import Distant
from isogal.rasters import open_raster, roles
from isogal.stages.correct.reference_topography import SmoothedTerrain, StationCoordinates
from isogal.terrain import height_rasters
from isogal.terrain.sampling import ScatteredPoints

_BUILDING = threading.Lock()


class DistantRelief:
    def __init__(self, settings: Distant, smoothed: SmoothedTerrain) -> None:
        if smoothed.radius < distant_relief.SMALLEST_RADIUS:
            raise InputError(
                f"project {smoothed.project.name!r}, table [distant]: its coarse cells cannot start as near as "
                f"{smoothed.radius:.0f} m. Set `radius` in [reduction] to {distant_relief.SMALLEST_RADIUS:.0f} or more."
            )
        self._settings = settings
        self._smoothed_terrain = smoothed
        self._rasters = height_rasters(
            open_raster(roles.HEIGHTS, settings.topography, settings, smoothed.project.frame)
        )

    def _fields(self) -> Array:
        """Relief, roots and air. They take seconds to make, so each machine keeps them."""
        smoothed = self._smoothed_terrain
        inputs = [relief.identity for relief in self._rasters], smoothed.radius, smoothed.density, smoothed.airy
        code = code_digest("stages/correct", "geopotential", "physics", "rasters", "terrain")
        path = cache_folder() / "distant" / f"{digest(code, inputs)}.npy"
        with _BUILDING:
            try:
                return np.load(path, mmap_mode="r")
            except (OSError, ValueError, EOFError):
                layers = (
                    distant_relief.relief_layers(smoothed.density),
                    distant_relief.root_layers(smoothed.density, smoothed.airy),
                )
                name = self._settings.topography[0]
                fields = distant_relief.distant_fields(
                    self._topography, name, smoothed.radius, [*layers, distant_relief.air_layers()]
                )
            with atomic_write(path) as draft:
                np.save(draft, fields)
            return fields

    def _topography(self, longitude: Array, latitude: Array) -> Array:
        return ScatteredPoints(longitude, latitude).first(self._rasters)

    def __call__(self, table: pa.Table, places: StationCoordinates) -> dict[str, Array]:
        relief, roots, air = self._fields()
        columns = {"distant_relief_effect": distant_relief.sample_field(relief, *places[:3])}
        if self._settings.compensation:
            columns["distant_compensation"] = distant_relief.sample_field(roots, *places[:3])
        if self._settings.atmosphere:
            radius = self._smoothed_terrain.radius
            height = self._smoothed_terrain.height(places)
            ground = np.minimum(floats(table, "dem_height"), places.physical_height)
            ground[equals(table, "kind", "seafloor")] = 0
            cap = cap_attraction(places.latitude, height, height + ground - places.physical_height, radius, 1.0)
            cap += interior_term(height, 1.0)
            near = floats(table, "mass_correction") / self._smoothed_terrain.density - cap
            far = distant_relief.sample_field(air, *places[:3])
            columns["true_atmospheric_correction"] = true_correction(*places[1:3], ground, radius, near, far)
        return columns
