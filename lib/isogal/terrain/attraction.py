"""The attraction of a layer at any number of stations."""

import math
from collections.abc import Callable
from dataclasses import dataclass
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
from isogal.terrain.layers import Layer
from isogal.terrain.tile_store import TileIndex, TileStore, tile_indices
from isogal.terrain.zones import ZoneGeometry

# The geographic grid fails at the poles, so a station's radius must end short of this latitude.
POLAR_LIMIT = 89.0
# A crowded block is shared between threads in parts of this many stations.
_STATIONS_AT_ONCE = 4096


@dataclass(frozen=True)
class IntegrationSettings:
    """How far and how finely to sum. Distances are metres along the ellipsoid."""

    radius: float = STANDARD_RADIUS
    near_station: Literal["shift", "blend", "none"] = "shift"
    near_radius: float = 250.0
    fine: bool = False
    # Distances at which the result is split.
    zones: tuple[float, ...] = ()

    def parts(self, layer: Layer) -> list[tuple[Layer, ZoneGeometry]]:
        """The rings of distance that use the same DEMs, from the station outward."""
        near_radius = self.near_radius if layer.follows_ground and self.near_station != "none" else 0.0
        ends = sorted({0.0, self.radius, *(reach for reach in layer.topography.reaches if reach < self.radius)})
        parts = []
        for inner, outer in pairwise(ends):
            edges = sorted({inner, outer, *(edge for edge in (near_radius, *self.zones) if inner < edge < outer)})
            zones = ZoneGeometry(
                np.array(edges, float), near_radius, bool(near_radius) and self.near_station == "blend", self.fine
            )
            parts.append((layer.reaching(outer), zones))
        return parts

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
    density: float = DENSITY_ROCK,
    fluid: float = 0.0,
    threads: int | None = 1,
) -> Attraction:
    """The attraction of a layer of `density`, or that of its rasters, less `fluid`, both in kg/m³.

    `near_station` applies to the stations that are `on_ground`. `threads=None` takes every core.
    """
    longitude = wrap_longitude(longitude)
    latitude = np.asarray(latitude, float)
    height = np.asarray(height, float)
    count = len(height)
    result = Attraction(np.zeros((count, len(integration.zones) + 1)), np.full(count, np.inf), np.zeros(count, bool))
    possible = _clear_of_poles(latitude, integration) & np.isfinite(longitude + height)
    result.gap[~possible] = 0
    rows = np.flatnonzero(possible)
    moved = np.broadcast_to(on_ground, count) & (layer.follows_ground and integration.near_station != "none")
    shift = np.zeros(count)

    def add_block(part: Layer, zones: ZoneGeometry, group: tuple[int, Array]) -> None:
        finest_level, members = group
        block = StationBlock(part, store, zones, finest_level, longitude[members], latitude[members], height[members])
        if not zones.edges[0]:
            shift[members] = np.nan_to_num(moved[members] * (block.height - block.at_stations[0]))
        attractions, on_void = block.attraction(shift[members], density, fluid)
        for zone, values in zip(np.searchsorted(integration.zones, zones.edges[1:]), attractions.T, strict=True):
            result.by_zone[members, zone] += values
        result.on_filled_void[members] |= on_void
        result.gap[members] = np.minimum(result.gap[members], _gap_distance(block))

    for part, zones in integration.parts(layer):
        groups = _blocks(rows, longitude[rows], latitude[rows], partial(zones.finest_levels, part))
        map_threads(partial(add_block, part, zones), groups, threads)
    result.by_zone[np.isfinite(result.gap)] = np.nan
    return result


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
