"""Nested DEMs, the sea floor and the geoid as one top surface."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.base.jit import kernel
from isogal.project.terrain import Bathymetry, Dem
from isogal.rasters import open_geoid, open_lengths
from isogal.terrain.height_raster import HeightRaster, height_rasters
from isogal.terrain.sampling import Filled, Points, ScatteredPoints

_GEOID_HEIGHTS = (-150.0, 150.0)


@dataclass(frozen=True)
class DemEntry:
    """One DEM."""

    raster: HeightRaster
    ellipsoidal: bool = False
    reach: float = math.inf


@dataclass(frozen=True)
class Topography:
    # Finest first.
    dems: tuple[DemEntry, ...]
    bathymetry: tuple[HeightRaster, ...] = ()
    geoid: tuple[HeightRaster, ...] = ()

    @property
    def rasters(self) -> tuple[HeightRaster, ...]:
        geoid = self.geoid if any(dem.ellipsoidal for dem in self.dems) else ()
        return (*(dem.raster for dem in self.dems), *self.bathymetry, *geoid)

    @property
    def identity(self) -> str:
        return repr(([dem.ellipsoidal for dem in self.dems], len(self.bathymetry)))

    @property
    def reaches(self) -> set[float]:
        return {dem.reach for dem in self.dems}

    def reaching(self, distance: float) -> "Topography":
        """Without the DEMs that stop short of this distance from a station."""
        return replace(self, dems=tuple(dem for dem in self.dems if dem.reach >= distance))

    @cached_property
    def _filled_dems(self) -> tuple[DemEntry, ...]:
        kept = [dem for dem in self.dems if dem.raster.gaps == "kept"]
        return tuple(replace(dem, raster=replace(dem.raster, gaps="filled")) for dem in kept)

    def top(self, points: Points) -> Array:
        """Physical height of the top surface: 0 at sea, NaN where nothing is known."""
        return self.top_and_floor(points)[0]

    def height_at(self, longitude: Array, latitude: Array) -> Array:
        """`top` at scattered places."""
        return self.top(ScatteredPoints(np.asarray(longitude, float), np.asarray(latitude, float)))

    def top_and_floor(self, points: Points) -> tuple[Array, Array | None]:
        """The top surface, and the sea floor, which is 0 on land. The floor is None where all is land."""
        top, known, all_land = self._fill(points, self.dems)
        floor = None
        if self.bathymetry and not all_land:
            floor = points.first(self.bathymetry)
            known = _apply_sea(top.ravel(), floor.ravel())
        if not known and top.size:
            void = np.isnan(top)
            self._fill(points, self._filled_dems, top)
            points.on_filled_void |= (void & ~np.isnan(top)).reshape(len(top), -1).any(axis=1)
            if any(dem.raster.gaps == "zero" for dem in self.dems):
                # A land-only set of tiles has none for the open sea.
                top[np.isnan(top)] = 0
        return top, floor

    def _fill(self, points: Points, dems: tuple[DemEntry, ...], top: Array | None = None) -> Filled:
        """As `Points.fill`, from each DEM in turn."""
        for dem in (dem for dem in dems if points.may_meet(dem.raster)):
            if dem.ellipsoidal:
                top = points.blank() if top is None else top
                np.copyto(top, points.first((dem.raster,)) - points.first(self.geoid), where=np.isnan(top))
                filled = Filled.of(top)
            else:
                filled = points.fill(dem.raster, top)
            if filled.complete:
                return filled
            top = filled.values
        return Filled(points.blank() if top is None else top, complete=False, positive=False)


@kernel()
def _apply_sea(top: Array, floor: Array) -> bool:
    """Set the top to 0 at sea, and the floor to 0 on land. True if no NaN is left in the top."""
    lacking = False
    zero = np.float32(0)
    for index in range(np.uint64(len(top))):
        height = top[index]
        depth = floor[index]
        sea = (depth < 0) & (not height > 0)
        top[index] = zero if sea else height
        floor[index] = depth if sea else zero
        lacking |= np.isnan(height) & (not sea)
    return not lacking


def open_topography(
    entries: Sequence[Dem], bathymetry: Sequence[Bathymetry] = (), geoid: Sequence[str] = (), frame: str = "EPSG:4326"
) -> Topography:
    """Open the rasters' headers."""
    dems = []
    for entry in entries:
        ellipsoidal = entry.heights == "ellipsoidal"
        reach = entry.reach or math.inf
        if ellipsoidal and not geoid:
            raise InputError(f"{entry.path[0]}: has ellipsoidal heights, but the project has no geoid. Add `geoid`.")
        rasters = height_rasters(open_lengths(entry.path, entry.crs, entry.variable, frame, entry.unit))
        if entry.missing and len(rasters) == 1 and not ellipsoidal:
            dems.append(DemEntry(replace(rasters[0], gaps="zero"), reach=reach))
            continue
        dems += [DemEntry(raster, ellipsoidal, reach) for raster in rasters]
        if entry.missing:
            # The zeros come last, so that they hide no other lattice and lose no geoid height.
            dems += [DemEntry(replace(raster, gaps="zero", scale=0.0), reach=reach) for raster in rasters]
    floors = [mosaic for entry in bathymetry for mosaic in open_lengths(entry.path, entry.crs, entry.variable, frame)]
    return Topography(tuple(dems), height_rasters(floors), height_rasters(open_geoid(geoid, frame), _GEOID_HEIGHTS))
