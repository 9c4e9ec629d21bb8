"""The attraction of a layer at any number of stations."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from isogal.base.arrays import Array
from isogal.base.parallel import map_threads
from isogal.physics.constants import DENSITY_ROCK, MEAN_RADIUS, STANDARD_RADIUS
from isogal.physics.ellipsoid import cartesian, wrap_longitude
from isogal.terrain import pyramid
from isogal.terrain.block import StationBlock
from isogal.terrain.layers import Layer, Rock
from isogal.terrain.tile_store import TileIndex, TileStore, tile_indices
from isogal.terrain.zones import ZoneGeometry

# Metres within which a station moves the surface, unless the project says otherwise.
NEAR_RADIUS = 250.0
# The geographic grid fails at the poles, so a station's radius must end short of this latitude.
POLAR_LIMIT = 89.0
# A crowded block is shared between threads in parts of this many stations.
_STATIONS_AT_ONCE = 4096
# Stations near a step are worked on in blocks of 64 × 64 cells, since these are sampled more finely.
_REFINED_BLOCK_DOUBLINGS = 6


@dataclass(frozen=True)
class IntegrationSettings:
    """How far and how finely to sum. Distances are metres along the ellipsoid."""

    radius: float = STANDARD_RADIUS
    # "auto" shifts a surface whose pixels are no larger than `near_radius`, and blends a coarser one over one pixel.
    near_station: Literal["auto", "shift", "blend", "none"] = "auto"
    near_radius: float = NEAR_RADIUS
    fine: bool = False
    # Distances at which the result is split.
    zones: tuple[float, ...] = ()

    def parts(self, layer: Layer) -> list[tuple[Layer, ZoneGeometry]]:
        """The rings of distance that use the same DEMs, from the station outward, for stations that move nothing."""
        ends = sorted({0.0, self.radius, *(reach for reach in layer.topography.reaches if reach < self.radius)})
        return [(layer.reaching(outer), self.zones_between(inner, outer, 0.0)) for inner, outer in pairwise(ends)]

    def zones_between(self, inner: float, outer: float, near_radius: float) -> ZoneGeometry:
        """For stations that move the surface within `near_radius`."""
        edges = sorted({inner, outer, *(edge for edge in (near_radius, *self.zones) if inner < edge < outer)})
        by_cell_size = self.near_station == "auto" and near_radius > self.near_radius
        blend = by_cell_size or (self.near_station == "blend" and near_radius > 0)
        return ZoneGeometry(np.array(edges, float), near_radius, blend, self.fine)

    def near_radii(self, block: StationBlock) -> Array | float:
        """How far each station would move the surface. With "auto", a coarse one moves over a pixel."""
        if self.near_station == "auto":
            for raster in block.layer.moved_rasters:
                if raster.resolution > self.near_radius:
                    sizes = block.cell_sizes()
                    sizes[sizes <= self.near_radius] = 0
                    if block.layer.follows_ground:
                        # A blend would carry the coarse DEM's error onto the finer one.
                        beside = block.layer.topography.beside_finer_dem(block.longitude, block.latitude, sizes)
                        sizes[beside] = 0
                    return np.maximum(sizes, self.near_radius)
                if block.patch.is_whole(raster):
                    break
        return self.near_radius

    def coarse_tiles(self, layer: Layer, keys: Array) -> list[tuple[Layer, list[TileIndex]]]:
        """The coarse tiles that stations with these `tile_keys` need."""
        boxes = [pyramid.box_of_tile(int(key)) for key in keys]
        return [
            (part, sorted({tile_index for box in boxes for tile_index in _outermost_tiles(box, zones)}))
            for part, zones in self.parts(layer)
            if zones.outermost_level >= pyramid.COARSE_TILE_LEVEL
        ]


class Attraction(NamedTuple):
    # Downward, in mGal, by station and zone. NaN where the rasters do not cover the radius.
    by_zone: Array
    # For such stations the distance to the nearest gap, in metres; else infinity.
    gap: Array
    on_filled_void: Array

    @property
    def total(self) -> Array:
        return self.by_zone.sum(axis=1)


def attraction(
    layer: Layer,
    store: TileStore,
    integration: IntegrationSettings,
    longitude: Array,
    latitude: Array,
    height: Array,
    *,
    on_ground: Array | bool = True,
    on_sea_floor: Array | bool = False,
    land_height: Array | None = None,
    density: float = DENSITY_ROCK,
    fluid: float = 0.0,
    threads: int | None = 1,
) -> Attraction:
    """The attraction of a layer of `density`, or that of its rasters, less `fluid`, both in kg/m³.

    `near_station` moves rock and ice for the stations that are `on_ground`, and the sea's floor for those that are
    `on_sea_floor`. `land_height` is the physical height of the land stations, and NaN for the others: the ground that
    they stand on is dry. `threads=None` takes every core.
    """
    longitude = wrap_longitude(longitude)
    latitude = np.asarray(latitude, float)
    height = np.asarray(height, float)
    count = len(height)
    result = Attraction(np.zeros((count, len(integration.zones) + 1)), np.full(count, np.inf), np.zeros(count, bool))
    possible = _clear_of_poles(latitude, integration) & np.isfinite(longitude + height)
    result.gap[~possible] = 0
    moves = np.logical_or(on_ground & layer.follows_ground, on_sea_floor & layer.follows_sea_floor)
    moved = np.broadcast_to(moves, count) & (integration.near_station != "none")
    shift = np.zeros(count)
    near_radius = np.zeros(count)

    def add_block(part: Layer, zones: ZoneGeometry, group: tuple[int, Array]) -> None:
        finest_level, members = group
        block = StationBlock(part, store, zones, finest_level, longitude[members], latitude[members], height[members])
        if not zones.edges[0] and moved[members].any():
            shift[members] = np.nan_to_num(moved[members] * (block.height - block.at_stations[0]))
            near_radius[members] = moved[members] * integration.near_radii(block)
        result.gap[members] = np.minimum(result.gap[members], _gap_distance(block))
        for stations, alike in _alike(block, integration, near_radius[members]):
            rows = members[stations]
            attractions, on_void = alike.attraction(shift[rows], density, fluid)
            numbers = np.searchsorted(integration.zones, alike.zones.edges[1:])
            for zone, values in zip(numbers, attractions.T, strict=True):
                result.by_zone[rows, zone] += values
            result.on_filled_void[rows] |= on_void

    for body, rows in _by_basin(layer, longitude, latitude, land_height, possible):
        for part, zones in integration.parts(body):
            groups = _blocks(rows, longitude[rows], latitude[rows], partial(zones.finest_levels, part))
            map_threads(partial(add_block, part, zones), groups, threads)
    result.by_zone[np.isfinite(result.gap)] = np.nan
    return result


def _by_basin(
    layer: Layer, longitude: Array, latitude: Array, land_height: Array | None, wanted: Array
) -> list[tuple[Layer, Array]]:
    """The wanted rows, each with the layer as its own station shows it to be."""
    others = wanted.copy()
    groups = []
    for topography, rows in layer.topography.by_basin(longitude, latitude, land_height):
        groups.append((replace(layer, topography=topography), rows[wanted[rows]]))
        others[rows] = False
    return [(layer, np.flatnonzero(others)), *groups]


def _alike(
    block: StationBlock, integration: IntegrationSettings, near_radius: Array
) -> Iterator[tuple[Array, StationBlock]]:
    """The parts of a block whose stations share their zones and their refinement."""
    inner, outer = block.zones.edges[[0, -1]]
    refinement = block.refinements() if isinstance(block.layer, Rock) else np.zeros(len(near_radius), int)
    for radius in np.unique(near_radius).tolist():
        zones = integration.zones_between(inner, outer, radius)
        for degree in np.unique(refinement[near_radius == radius]).tolist():
            stations = np.flatnonzero((near_radius == radius) & (refinement == degree))
            parts = [stations]
            if degree:
                level = block.finest_level + _REFINED_BLOCK_DOUBLINGS
                keys = pyramid.cell_keys(block.longitude[stations], block.latitude[stations], level)
                parts = [stations[keys == key] for key in np.unique(keys)]
            for part in parts:
                yield part, block.part(part, zones, degree)


def gap_distances(
    layer: Layer, store: TileStore, integration: IntegrationSettings, longitude: Array, latitude: Array
) -> Array:
    """`Attraction.gap` alone."""
    longitude = wrap_longitude(longitude)
    possible = _clear_of_poles(latitude, integration)
    gaps = np.where(possible, np.inf, 0)
    rows = np.flatnonzero(possible)
    for part, zones in integration.parts(layer):
        for finest_level, members in _blocks(rows, longitude[rows], latitude[rows], partial(zones.finest_levels, part)):
            block = StationBlock(
                part, store, zones, finest_level, longitude[members], latitude[members], np.zeros(len(members))
            )
            gaps[members] = np.minimum(gaps[members], _gap_distance(block))
    return gaps


def _clear_of_poles(latitude: Array, integration: IntegrationSettings) -> Array:
    return np.abs(latitude) + math.degrees(integration.radius / MEAN_RADIUS) < POLAR_LIMIT


def _blocks(
    rows: Array, longitude: Array, latitude: Array, levels_of: Callable[[Array, Array], Array]
) -> list[tuple[int, Array]]:
    """Rows that share their finest level and their block, in an order that keeps neighbours together."""
    finest_levels = levels_of(longitude, latitude)
    tiles = pyramid.tile_keys(longitude, latitude)
    blocks = []
    for finest_level in np.unique(finest_levels).tolist():
        members = np.flatnonzero(finest_levels == finest_level)
        keys = pyramid.cell_keys(longitude[members], latitude[members], finest_level + pyramid.BLOCK_DOUBLINGS)
        # Within a block, neighbours follow each other, so that they can share their windows of coarse cells.
        nested = [
            pyramid.cell_keys(longitude[members], latitude[members], finest_level + level)
            for level in (1, 2, 3, 4, 5, 7)
        ]
        order = np.lexsort([*nested, keys])
        for group in np.split(members[order], np.flatnonzero(np.diff(keys[order])) + 1):
            blocks += [
                (finest_level, part) for part in np.array_split(group, math.ceil(len(group) / _STATIONS_AT_ONCE))
            ]
    return [(finest_level, rows[group]) for finest_level, group in sorted(blocks, key=lambda block: tiles[block[1][0]])]


def _outermost_tiles(box: pyramid.Box, zones: ZoneGeometry) -> list[TileIndex]:
    level = max(zones.outermost_level, pyramid.FINEST_LEVEL)
    return tile_indices(box.widened(zones.edges[-1]).cells(level))


def _gap_distance(block: StationBlock) -> Array:
    """Metres to the nearest place in the block's zones that no raster covers; infinity if there is none."""
    inner, outer = block.zones.edges[[0, -1]]
    distance = np.where(np.isnan(block.at_stations[0]), inner, np.inf)
    if block.layer.extent is not None:
        return distance
    if (gaps := block.own_gaps) is None:
        tiles = _outermost_tiles(block.box, block.zones)
        level = block.zones.outermost_level
        gaps = np.concatenate([block.store.tile(block.layer, tile, level).gaps for tile in tiles])
    if not len(gaps):
        return distance
    places = cartesian(*gaps.T)
    stations = cartesian(block.longitude, block.latitude)
    spread = np.linalg.norm(stations - stations[0], axis=1).max()
    apart = np.linalg.norm(places - stations[0], axis=1)
    places = places[apart <= min(outer + spread, apart.min() + 2 * spread)]
    if not len(places):
        return distance
    from scipy.spatial import KDTree  # slow to import, and seldom needed

    arc = 2 * MEAN_RADIUS * np.arcsin(KDTree(places).query(stations)[0] / (2 * MEAN_RADIUS))
    return np.minimum(distance, np.where(arc < outer, np.maximum(arc, inner), np.inf))
