"""Nested DEMs, the sea floor and the geoid as one top surface."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isogal.base.arrays import Array
from isogal.base.compiled import kernel
from isogal.base.errors import InputError
from isogal.project.terrain import Bathymetry, Dem
from isogal.terrain.relief import Relief, open_reliefs
from isogal.terrain.sampling import Filled, Points

_GEOID_HEIGHTS = (-150.0, 150.0)


@dataclass(frozen=True)
class Model:
    """One DEM."""

    relief: Relief
    ellipsoidal: bool = False
    reach: float = math.inf


@dataclass(frozen=True)
class Ground:
    # Finest first.
    models: tuple[Model, ...]
    bathymetry: tuple[Relief, ...] = ()
    geoid: tuple[Relief, ...] = ()

    @property
    def reliefs(self) -> tuple[Relief, ...]:
        geoid = self.geoid if any(model.ellipsoidal for model in self.models) else ()
        return (*(model.relief for model in self.models), *self.bathymetry, *geoid)

    @property
    def identity(self) -> str:
        return repr(([model.ellipsoidal for model in self.models], len(self.bathymetry)))

    @property
    def reaches(self) -> set[float]:
        return {model.reach for model in self.models}

    def reaching(self, distance: float) -> "Ground":
        """Without the DEMs that stop short of this distance from a station."""
        return replace(self, models=tuple(model for model in self.models if model.reach >= distance))

    @cached_property
    def _filled_models(self) -> tuple[Model, ...]:
        kept = [model for model in self.models if model.relief.gaps == "kept"]
        return tuple(replace(model, relief=replace(model.relief, gaps="filled")) for model in kept)

    def top(self, points: Points) -> Array:
        """Physical height of the top surface: 0 at sea, NaN where nothing is known."""
        return self.top_and_floor(points)[0]

    def top_and_floor(self, points: Points) -> tuple[Array, Array | None]:
        """The top surface, and the sea floor, which is 0 on land. The floor is None where all is land."""
        (top, known, all_land), floor = self._fill(points, self.models), None
        if self.bathymetry and not all_land:
            floor = points.first(self.bathymetry)
            known = _flood(top.ravel(), floor.ravel())
        if not known and top.size:
            void = np.isnan(top)
            self._fill(points, self._filled_models, top)
            points.on_filled_void |= (void & ~np.isnan(top)).reshape(len(top), -1).any(axis=1)
            if any(model.relief.gaps == "zero" for model in self.models):
                # A land-only set of tiles has none for the open sea.
                top[np.isnan(top)] = 0
        return top, floor

    def _fill(self, points: Points, models: tuple[Model, ...], top: Array | None = None) -> Filled:
        """As `Points.fill`, from each DEM in turn."""
        for model in (model for model in models if points.may_meet(model.relief)):
            if model.ellipsoidal:
                top = points.blank() if top is None else top
                np.copyto(top, points.first((model.relief,)) - points.first(self.geoid), where=np.isnan(top))
                filled = Filled.of(top)
            else:
                filled = points.fill(model.relief, top)
            if filled.complete:
                return filled
            top = filled.values
        return Filled(points.blank() if top is None else top, complete=False, positive=False)


@kernel()
def _flood(top: Array, floor: Array) -> bool:
    """Set the top to 0 at sea, and the floor to 0 on land. True if no NaN is left in the top."""
    lacking, zero = False, np.float32(0)
    for index in range(np.uint64(len(top))):
        height, depth = top[index], floor[index]
        sea = (depth < 0) & (not height > 0)
        top[index], floor[index] = zero if sea else height, depth if sea else zero
        lacking |= np.isnan(height) & (not sea)
    return not lacking


def ground_of(
    dems: Sequence[Dem], bathymetry: Sequence[Bathymetry] = (), geoid: Sequence[str] = (), frame: str = "EPSG:4326"
) -> Ground:
    """Open the rasters' headers."""
    models = []
    for dem in dems:
        ellipsoidal, reach = dem.heights == "ellipsoidal", dem.reach or math.inf
        if ellipsoidal and not geoid:
            raise InputError(f"{dem.path[0]}: has ellipsoidal heights, but the project has no geoid. Add `geoid`.")
        reliefs = open_reliefs(dem.path, dem.crs, dem.variable, frame, dem.unit)
        if dem.missing and len(reliefs) == 1 and not ellipsoidal:
            models.append(Model(replace(reliefs[0], gaps="zero"), reach=reach))
            continue
        models += [Model(relief, ellipsoidal, reach) for relief in reliefs]
        if dem.missing:
            # The zeros come last, so that they hide no other lattice and lose no geoid height.
            models += [Model(replace(relief, gaps="zero", scale=0.0), reach=reach) for relief in reliefs]
    floors = [relief for entry in bathymetry for relief in open_reliefs(entry.path, entry.crs, entry.variable, frame)]
    geoids = [relief for path in geoid for relief in open_reliefs(path, frame=frame, limits=_GEOID_HEIGHTS)]
    return Ground(tuple(models), tuple(floors), tuple(geoids))
