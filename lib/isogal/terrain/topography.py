"""Nested DEMs, the sea floor and the geoid as one top surface."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from isogal.base.arrays import Array
from isogal.base.jit import kernel
from isogal.physics.constants import METRES_PER_DEGREE
from isogal.terrain.dry_ground import CLEARLY_BELOW_SEA, LOWEST_LAND, Basin, basins_around, shows_sea_floor
from isogal.terrain.height_raster import HeightRaster
from isogal.terrain.pyramid import Box
from isogal.terrain.sampling import Filled, Points, ScatteredPoints

# Places on two circles, as east + i north.
_AROUND = np.outer((0.3, 1), np.exp(2j * np.pi * np.arange(8) / 8)).ravel()


@dataclass(frozen=True)
class DemEntry:
    """One lattice of one DEM."""

    raster: HeightRaster
    ellipsoidal: bool = False
    reach: float = math.inf
    # Whether it joins the lattice before it into one DEM.
    joined: bool = False
    # Whether its gaps are sea, unless they lie inland.
    sea_level: bool = False
    # Whether its heights below 0 may be sea floor; None to tell from the data.
    sea_floor: bool | None = None
    # Tiles of land that a `sea_level` DEM lacks.
    absent_land: tuple[Box, ...] = ()


class Ground(NamedTuple):
    """The DEMs' heights, before the sea is applied."""

    filled: Filled
    # Where a DEM of the land alone is clearly below 0; None if nowhere.
    low_land: Array | None


@dataclass(frozen=True)
class Topography:
    # Finest first.
    dems: tuple[DemEntry, ...]
    bathymetry: tuple[HeightRaster, ...] = ()
    geoid: tuple[HeightRaster, ...] = ()
    # Each is 1 where it marks land or sea, and else 0.
    land_masks: tuple[HeightRaster, ...] = ()
    sea_masks: tuple[HeightRaster, ...] = ()
    # What the stations for which this surface is meant show to be dry.
    basin: Basin | None = None

    @property
    def rasters(self) -> tuple[HeightRaster, ...]:
        geoid = self.geoid if any(dem.ellipsoidal for dem in self.dems) else ()
        return (*(dem.raster for dem in self.dems), *self.bathymetry, *self.land_masks, *self.sea_masks, *geoid)

    @property
    def identity(self) -> str:
        dems = [(dem.ellipsoidal, dem.joined, dem.sea_level, dem.sea_floor) for dem in self.dems]
        return repr((dems, len(self.bathymetry), len(self.land_masks), len(self.sea_masks), self.basin))

    @property
    def reaches(self) -> set[float]:
        return {dem.reach for dem in self.dems}

    def reaching(self, distance: float) -> "Topography":
        """Without the DEMs that stop short of this distance from a station."""
        return replace(self, dems=tuple(dem for dem in self.dems if dem.reach >= distance))

    @cached_property
    def _entries(self) -> list[tuple[DemEntry, ...]]:
        """The lattices of each DEM."""
        entries: list[tuple[DemEntry, ...]] = []
        for dem in self.dems:
            entries.append((*entries.pop(), dem) if dem.joined else (dem,))
        return entries

    @cached_property
    def seams(self) -> list[tuple[tuple[DemEntry, ...], "Topography"]]:
        """Each DEM but the last, and the surface that lies beyond its edge."""
        ends = np.cumsum([len(entry) for entry in self._entries[:-1]], dtype=int)
        return [(entry, replace(self, dems=self.dems[end:])) for entry, end in zip(self._entries, ends, strict=False)]

    @cached_property
    def _without_sea(self) -> "Topography":
        """The DEMs alone, with none of their gaps put at sea level."""
        dems = (replace(dem, raster=dem.raster.without_sea, sea_level=False) for dem in self.dems)
        return Topography(tuple(dems), geoid=self.geoid)

    def top(self, points: Points) -> Array:
        """Physical height of the top surface: 0 at sea, NaN where nothing is known."""
        return self.top_and_floor(points)[0]

    def height_at(self, longitude: Array, latitude: Array, land_height: Array | None = None) -> Array:
        """`top` at scattered places. `land_height` is as for `by_basin`."""
        longitude, latitude = np.asarray(longitude, float), np.asarray(latitude, float)
        top = self.top(ScatteredPoints(longitude, latitude))
        for drained, rows in self.by_basin(longitude, latitude, land_height):
            top[rows] = drained.top(ScatteredPoints(longitude[rows], latitude[rows]))
        return top

    def by_basin(
        self, longitude: Array, latitude: Array, land_height: Array | None
    ) -> list[tuple["Topography", Array]]:
        """The stations that stand on what would else be sea floor, grouped by the surface that they show to be dry.

        `land_height` is the physical height of each land station, and NaN for the others.
        """
        if land_height is None or not self.bathymetry:
            return []
        rows = np.flatnonzero((land_height < 0) & (land_height > LOWEST_LAND))
        points = ScatteredPoints(longitude[rows], latitude[rows])
        floor = self.top_and_floor(points)[1]
        if floor is None:
            return []
        rows = rows[(floor < 0) & ~(self._without_sea._ground(points).filled.values >= 0)]
        groups: dict[Basin, list[int]] = {}
        basins = basins_around(self.bathymetry, longitude[rows], latitude[rows], land_height[rows])
        for row, basin in zip(rows.tolist(), basins, strict=True):
            groups.setdefault(basin, []).append(row)
        return [(replace(self, basin=basin), np.array(members)) for basin, members in groups.items()]

    def top_and_floor(self, points: Points) -> tuple[Array, Array | None]:
        """The top surface, and the sea floor, which is 0 on land. The floor is None where all is land."""
        (top, known, all_land), low_land = self._ground(points)
        floor = None
        if self.bathymetry and not all_land:
            floor = self._floor(points, top)
            bed = self._bed(points, top, floor) if self.basin or self.land_masks or self.sea_masks else top
            if (dry := self._dry(points, bed, low_land)) is not None:
                np.copyto(top, bed, where=dry & (bed < 0) & ~(top > 0))
                floor[dry] = 0
            known = _apply_sea(top.ravel(), floor.ravel())
        if not known and top.size:
            self._close_gaps(points, top)
        return top, floor

    def _floor(self, points: Points, top: Array) -> Array:
        """The bathymetry, with its small voids filled as those of a DEM are."""
        floor = None
        for raster, following in zip_longest(self.bathymetry, self.bathymetry[1:]):
            if points.may_meet(raster):
                floor, complete, _ = points.fill(raster, floor)
                if complete:
                    break
            if points.may_meet(voids := raster.small_voids(following)):
                floor = points.blank() if floor is None else floor
                # A bathymetry may leave out islands, which are no voids.
                lacking = np.isnan(floor) & ~(top > 0)
                points.fill(voids, floor)
                points.mark_filled(lacking & ~np.isnan(floor))
        return points.blank() if floor is None else floor

    def _bed(self, points: Points, top: Array, floor: Array) -> Array:
        """The ground as it would be without a sea: the DEMs' own data, and in their gaps the bathymetry."""
        if any(dem.sea_level for dem in self.dems):
            top = self._without_sea._ground(points).filled.values
        return np.where(np.isnan(top), floor, top)

    def _dry(self, points: Points, bed: Array, low_land: Array | None) -> Array | None:
        """Where there is no sea, whatever the bathymetry says."""
        dry = low_land
        if self.basin:
            dry = _either(dry, points.within(self.basin.box) & (bed >= self.basin.level) & (bed < 0))
        if self.land_masks:
            dry = _either(dry, points.first(self.land_masks) >= 0.5)
        if self.sea_masks:
            marked = points.first(self.sea_masks)
            dry = _either(dry, marked < 0.5) & ~(marked >= 0.5)
        return dry

    def _ground(self, points: Points) -> Ground:
        filled: Filled | None = None
        low_land = None
        omitted = None
        for number, entry in enumerate(self._entries):
            top = filled.values if filled else None
            lacking = None
            if self.bathymetry and self._may_show_low_land(entry, points):
                lacking = True if top is None else np.isnan(top)
            filled = self._fill(entry, points, top) or filled
            if filled and lacking is not None:
                low_land = _either(low_land, lacking & (filled.values < CLEARLY_BELOW_SEA))
            # A void that was left to this DEM in vain may still be too small for the next.
            for dem in (dem for earlier in self._entries[:number] for dem in earlier):
                if not (filled and filled.complete) and points.may_meet(voids := self._small_voids(dem, entry)):
                    filled = self._fill_voids(voids, dem, points, filled.values if filled else None)
            if filled and filled.complete:
                break
            for dem in entry if entry[0].sea_level else ():
                inside = points.within(Box(*dem.raster.bounds))
                omitted = _either(omitted, inside & np.isnan(filled.values) if filled else inside)
        if filled is None:
            return Ground(Filled(points.blank(), complete=False, positive=False), None)
        if omitted is not None and not filled.positive:
            # Where a land-only DEM has no tile, the next DEM counts only if it has land.
            omitted = omitted & (filled.values < 0)
            filled.values[omitted if low_land is None else omitted & ~low_land] = 0
        return Ground(filled, low_land)

    def _may_show_low_land(self, entry: tuple[DemEntry, ...], points: Points) -> bool:
        first = entry[0]
        if first.sea_floor:
            return False
        if not any(dem.ellipsoidal or points.lowest(dem.raster) < CLEARLY_BELOW_SEA for dem in entry):
            return False
        if first.sea_floor is False:
            return True
        return not any(shows_sea_floor(dem.raster, self.bathymetry, dem.sea_level) for dem in entry)

    def heights_of(self, entry: tuple[DemEntry, ...], points: Points) -> Array:
        """One DEM's physical heights, with NaN where it leaves the ground to the next."""
        filled = self._fill(entry, points, None)
        return filled.values if filled else points.blank()

    def _fill(self, entry: tuple[DemEntry, ...], points: Points, top: Array | None) -> Filled | None:
        """As `Points.fill`, from one DEM: its data, then its small voids, then its sea. None if it has none here."""
        filled = None
        for fills_voids in (False, True):
            for dem in entry:
                raster = self._small_voids(dem, entry) if fills_voids else dem.raster
                if points.may_meet(raster):
                    filled = (self._fill_voids if fills_voids else self._fill_from)(raster, dem, points, top)
                    if filled.complete:
                        return filled
                    top = filled.values
        for dem in entry:
            if dem.sea_level and dem.raster.gaps != "sea" and points.may_meet(dem.raster.with_sea):
                top = points.blank() if top is None else top
                top[np.isnan(top) & ~np.isnan(points.first((dem.raster.with_sea,)))] = 0
                filled = Filled.of(top)
        return filled

    def _small_voids(self, dem: DemEntry, before: tuple[DemEntry, ...]) -> HeightRaster:
        """The voids of `dem` that the DEM after `before` cannot resolve."""
        later = self.dems[self.dems.index(before[-1]) + 1 :]
        return dem.raster.small_voids(later[0].raster if later else None)

    def _fill_from(self, raster: HeightRaster, dem: DemEntry, points: Points, top: Array | None) -> Filled:
        if not dem.ellipsoidal:
            return points.fill(raster, top)
        top = points.blank() if top is None else top
        np.copyto(top, points.first((raster,)) - points.first(self.geoid), where=np.isnan(top))
        return Filled.of(top)

    def _fill_voids(self, raster: HeightRaster, dem: DemEntry, points: Points, top: Array | None) -> Filled:
        top = points.blank() if top is None else top
        lacking = np.isnan(top)
        filled = self._fill_from(raster, dem, points, top)
        points.mark_filled(lacking & ~np.isnan(top))
        return filled

    def _close_gaps(self, points: Points, top: Array) -> None:
        """What no DEM covers: bridge it where it is narrow, and around a land-only DEM take it for sea."""
        for dem in self.dems:
            if not dem.sea_level and points.may_meet(dem.raster.narrow_gaps):
                self._fill_voids(dem.raster.narrow_gaps, dem, points, top)
        land_only = [dem for dem in self.dems if dem.sea_level]
        if land_only:
            sea = np.isnan(top)
            for dem in land_only:
                if points.may_meet(dem.raster.inland_gaps):
                    sea &= np.isnan(points.first((dem.raster.inland_gaps,)))
                for box in dem.absent_land:
                    sea &= ~points.within(box)
            top[sea] = 0

    def cell_sizes(self, points: Points) -> Array:
        """The size of the DEM's pixels at each place, in metres; 0 where no DEM has data."""
        sizes = np.zeros(points.shape)
        for entry in self._entries:
            covered = (sizes == 0) & ~np.isnan(self.heights_of(entry, points))
            sizes[covered] = entry[0].raster.resolution
            for dem in reversed(entry) if len(entry) > 1 else ():
                sizes[covered & ~np.isnan(points.first((dem.raster,)))] = dem.raster.resolution
            if sizes.all():
                break
        return sizes

    def beside_finer_dem(self, longitude: Array, latitude: Array, cell_size: Array) -> Array:
        """Whether a DEM of pixels under half this size has data within half this distance of each place."""
        beside = np.zeros(len(longitude), bool)
        north = cell_size / 2 / METRES_PER_DEGREE
        east = north / np.cos(np.radians(latitude))
        boxes = np.column_stack([longitude - east, longitude + east, latitude - north, latitude + north])
        for raster in (dem.raster for dem in self.dems):
            rows = np.flatnonzero(2 * raster.resolution < cell_size)
            if len(rows) and len(rows := rows[raster.touches(boxes[rows])]):
                around = longitude[rows, None] + east[rows, None] * _AROUND.real
                heights = raster.sample(around, latitude[rows, None] + north[rows, None] * _AROUND.imag)
                beside[rows] |= ~np.isnan(heights).all(axis=1)
        return beside


def _either(first: Array | None, second: Array) -> Array:
    return second if first is None else first | second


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
