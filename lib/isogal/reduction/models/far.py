"""The columns of `[distant]`."""

import hashlib
import threading

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array, floats
from isogal.base.errors import InputError
from isogal.base.files import cache_folder, replacing
from isogal.geopotential import distant
from isogal.geopotential.atmosphere import true_correction
from isogal.physics.gravity import cap_attraction
from isogal.project.models import Distant
from isogal.reduction.models import ALGORITHM_VERSION
from isogal.reduction.models.bodies import Bodies, Places
from isogal.terrain import open_reliefs
from isogal.terrain.sampling import ScatteredPoints

_BUILDING = threading.Lock()


class FarTerms:
    def __init__(self, settings: Distant, bodies: Bodies) -> None:
        if bodies.radius < distant.SMALLEST_RADIUS:
            raise InputError(
                f"project {bodies.project.name!r}, table [distant]: its coarse cells cannot start as near as "
                f"{bodies.radius:.0f} m. Set `radius` in [reduction] to {distant.SMALLEST_RADIUS:.0f} or more."
            )
        self._settings, self._bodies = settings, bodies
        self._reliefs = open_reliefs(settings.topography, settings.crs, settings.variable, bodies.project.frame)

    def _fields(self) -> Array:
        """Relief, roots and air. They take seconds to make, so each machine keeps them."""
        bodies = self._bodies
        inputs = [relief.identity for relief in self._reliefs], bodies.radius, bodies.density, bodies.airy
        path = (
            cache_folder() / "distant" / f"{hashlib.sha256(repr((ALGORITHM_VERSION, inputs)).encode()).hexdigest()}.npy"
        )
        with _BUILDING:
            try:
                return np.load(path, mmap_mode="r")
            except (OSError, ValueError, EOFError):
                sheets = distant.relief_sheets(bodies.density), distant.root_sheets(bodies.density, bodies.airy)
                name = self._settings.topography[0]
                fields = distant.distant_fields(self._topography, name, bodies.radius, [*sheets, distant.air_sheets()])
            with replacing(path) as draft:
                np.save(draft, fields)
            return fields

    def _topography(self, longitude: Array, latitude: Array) -> Array:
        return ScatteredPoints(longitude, latitude).first(self._reliefs)

    def __call__(self, table: pa.Table, places: Places) -> dict[str, Array]:
        relief, roots, air = self._fields()
        columns = {"distant_relief_effect": distant.sample_field(relief, *places[:3])}
        if self._settings.compensation:
            columns["distant_compensation"] = distant.sample_field(roots, *places[:3])
        if self._settings.atmosphere:
            radius, height = self._bodies.radius, self._bodies.height(places)
            ground = np.minimum(floats(table, "dem_height"), places.physical_height)
            cap = cap_attraction(places.latitude, height, height + ground - places.physical_height, radius, 1.0)
            near = floats(table, "mass_correction") / self._bodies.density - cap
            far = distant.sample_field(air, *places[:3])
            columns["true_atmospheric_correction"] = true_correction(*places[1:3], ground, radius, near, far)
        return columns
