"""The pull of a layer at any number of stations."""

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
from isogal.terrain import cells
from isogal.terrain.block import Block
from isogal.terrain.layers import Layer
from isogal.terrain.store import Address, TileStore, addresses
from isogal.terrain.windows import Windows

# The geographic grid fails at the poles, so a station's radius must end short of this latitude.
POLAR_LIMIT = 89.0
# A crowded block is shared between threads in parts of this many stations.
_STATIONS_AT_ONCE = 4096


@dataclass(frozen=True)
class Integration:
    """How far and how finely to sum. Distances are metres along the ellipsoid."""

    radius: float = STANDARD_RADIUS
    near_station: Literal["shift", "blend", "none"] = "shift"
    near_radius: float = 250.0
    fine: bool = False
    # Distances at which the result is split.
    zones: tuple[float, ...] = ()

    def parts(self, layer: Layer) -> list[tuple[Layer, Windows]]:
        """From the station outward, the stretches that use the same DEMs."""
        near_radius = self.near_radius if layer.follows_ground and self.near_station != "none" else 0.0
        ends = sorted({0.0, self.radius, *(reach for reach in layer.ground.reaches if reach < self.radius)})
        parts = []
        for inner, outer in pairwise(ends):
            edges = sorted({inner, outer, *(edge for edge in (near_radius, *self.zones) if inner < edge < outer)})
            windows = Windows(
                np.array(edges, float), near_radius, bool(near_radius) and self.near_station == "blend", self.fine
            )
            parts.append((layer.reaching(outer), windows))
        return parts

    def sheets(self, layer: Layer, keys: Array) -> list[tuple[Layer, list[Address]]]:
        """The sheets that stations with these `tile_keys` need."""
        boxes = [cells.box_of_tile(int(key)) for key in keys]
        return [
            (part, sorted({address for box in boxes for address in _outermost_tiles(box, windows)}))
            for part, windows in self.parts(layer)
            if windows.outermost_level >= cells.SHEET_LEVEL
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
    integration: Integration,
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
    longitude, latitude, height = wrap_longitude(longitude), np.asarray(latitude, float), np.asarray(height, float)
    count = len(height)
    result = Attraction(np.zeros((count, len(integration.zones) + 1)), np.full(count, np.inf), np.zeros(count, bool))
    possible = _clear_of_poles(latitude, integration) & np.isfinite(longitude + height)
    result.gap[~possible] = 0
    rows = np.flatnonzero(possible)
    moved = np.broadcast_to(on_ground, count) & (layer.follows_ground and integration.near_station != "none")
    shift = np.zeros(count)

    def add_block(part: Layer, windows: Windows, group: tuple[int, Array]) -> None:
        leaf, members = group
        block = Block(part, store, windows, leaf, longitude[members], latitude[members], height[members])
        if not windows.edges[0]:
            shift[members] = np.nan_to_num(moved[members] * (block.height - block.at_stations[0]))
        pulls, on_void = block.pull(shift[members], density, fluid)
        for zone, pull in zip(np.searchsorted(integration.zones, windows.edges[1:]), pulls.T, strict=True):
            result.by_zone[members, zone] += pull
        result.on_filled_void[members] |= on_void
        result.gap[members] = np.minimum(result.gap[members], _gap_distance(block))

    for part, windows in integration.parts(layer):
        groups = _blocks(rows, longitude[rows], latitude[rows], partial(windows.leaves, part))
        map_threads(partial(add_block, part, windows), groups, threads)
    result.by_zone[np.isfinite(result.gap)] = np.nan
    return result


def gap_distances(layer: Layer, store: TileStore, integration: Integration, longitude: Array, latitude: Array) -> Array:
    """`Attraction.gap` alone."""
    longitude, possible = wrap_longitude(longitude), _clear_of_poles(latitude, integration)
    gaps, rows = np.where(possible, np.inf, 0), np.flatnonzero(possible)
    for part, windows in integration.parts(layer):
        for leaf, members in _blocks(rows, longitude[rows], latitude[rows], partial(windows.leaves, part)):
            block = Block(part, store, windows, leaf, longitude[members], latitude[members], np.zeros(len(members)))
            gaps[members] = np.minimum(gaps[members], _gap_distance(block))
    return gaps


def _clear_of_poles(latitude: Array, integration: Integration) -> Array:
    return np.abs(latitude) + math.degrees(integration.radius / MEAN_RADIUS) < POLAR_LIMIT


def _blocks(
    rows: Array, longitude: Array, latitude: Array, leaves_of: Callable[[Array, Array], Array]
) -> list[tuple[int, Array]]:
    """Rows that share their finest level and their block, in an order that keeps neighbours together."""
    leaves, tiles = leaves_of(longitude, latitude), cells.tile_keys(longitude, latitude)
    blocks = []
    for leaf in np.unique(leaves).tolist():
        members = np.flatnonzero(leaves == leaf)
        keys = cells.cell_keys(longitude[members], latitude[members], leaf + cells.BLOCK_DOUBLINGS)
        # Within a block, neighbours follow each other, so that they can share their windows of coarse cells.
        nested = [cells.cell_keys(longitude[members], latitude[members], leaf + level) for level in (1, 2, 3, 4, 5, 7)]
        order = np.lexsort([*nested, keys])
        for group in np.split(members[order], np.flatnonzero(np.diff(keys[order])) + 1):
            blocks += [(leaf, part) for part in np.array_split(group, math.ceil(len(group) / _STATIONS_AT_ONCE))]
    return [(leaf, rows[group]) for leaf, group in sorted(blocks, key=lambda block: tiles[block[1][0]])]


def _outermost_tiles(box: cells.Box, windows: Windows) -> list[Address]:
    level = max(windows.outermost_level, cells.FINEST_LEVEL)
    return addresses(box.widened(windows.edges[-1]).cells(level))


def _gap_distance(block: Block) -> Array:
    """Metres to the nearest place in the block's zones that no raster covers; infinity if there is none."""
    inner, outer = block.windows.edges[[0, -1]]
    distance = np.where(np.isnan(block.at_stations[0]), inner, np.inf)
    if block.layer.extent is not None:
        return distance
    if (gaps := block.own_gaps) is None:
        tiles, level = _outermost_tiles(block.box, block.windows), block.windows.outermost_level
        gaps = np.concatenate([block.store.tile(block.layer, tile, level).gaps for tile in tiles])
    if not len(gaps):
        return distance
    places, stations = cartesian(*gaps.T), cartesian(block.longitude, block.latitude)
    spread = np.linalg.norm(stations - stations[0], axis=1).max()
    apart = np.linalg.norm(places - stations[0], axis=1)
    places = places[apart <= min(outer + spread, apart.min() + 2 * spread)]
    if not len(places):
        return distance
    from scipy.spatial import KDTree  # slow to import, and seldom needed

    arc = 2 * MEAN_RADIUS * np.arcsin(KDTree(places).query(stations)[0] / (2 * MEAN_RADIUS))
    return np.minimum(distance, np.where(arc < outer, np.maximum(arc, inner), np.inf))
