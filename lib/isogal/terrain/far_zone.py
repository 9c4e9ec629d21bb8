"""The compiled loop over the cells of one level around each station."""

from typing import NamedTuple

import numpy as np

from isogal.base.arrays import Array
from isogal.base.jit import kernel
from isogal.base.simd import SINGLES, load, load_fours, store
from isogal.physics.constants import ECCENTRICITY_SQUARED, MEAN_RADIUS, SEMIMAJOR_AXIS
from isogal.terrain.kernels import (
    EAST,
    EASTWARD,
    LENGTH,
    MEAN,
    NORTH,
    NORTHWARD,
    ROWS,
    VARIANCE,
    WEIGHT,
    WIDTH,
    sum_clipped_cells,
    sum_whole_cells,
)
from isogal.terrain.stations import NUDGE, StationGeometry, ring_of

_LANES = 2 * SINGLES
_MIDDLES = np.arange(SINGLES, dtype=np.float32) + np.float32(0.5)
# Further rows of the list of cells, which stations with the same window share. The first three are measured from
# the window's hole, so that float32 holds them: half the longitude, and the distances from axis and equator.
_HALF_ANGLE, _OUTWARD, _UPWARD, _GROUND_LENGTH = range(ROWS, ROWS + 4)

Window = tuple[int, int, int, int]


class Level(NamedTuple):
    """The cells of one level around a block of stations."""

    # Axes: row, column, moment. The last two are empty where the density is constant.
    face: Array
    density: Array
    product: Array
    first_row: int
    first_column: int
    size: float
    # Half the rows and columns around a station that are left to the finer levels.
    half_rows: int
    half_columns: int
    # The same of the next level, whose hole is this level's window.
    next_rows: int
    next_columns: int
    outermost: bool


@kernel(fast=True)
def add_cells(geometry: StationGeometry, level: Level, attractions: Array) -> None:
    """One level's window around each station, less the window of the level below."""
    rows, columns = level.face.shape[:2]
    row_geometry = _row_geometry(level.first_row, rows, level.size)
    most = rows * columns if level.outermost else 16 * level.next_rows * level.next_columns
    listed = np.ones((ROWS + 4, most + _LANES), np.float32)
    places = np.empty(most + _LANES, np.uint32)
    last_rows = last_columns = (0, 0, 0, 0)
    count = 0
    padded = 0
    nudge = NUDGE / level.size
    for station in range(len(geometry.height)):
        y, x = geometry.latitude[station] / level.size, geometry.longitude[station] / level.size
        along, across = _reach(geometry, station, level.size) if level.outermost else (0.0, 0.0)
        in_rows = _window(y + nudge, level.half_rows, level.next_rows, level.first_row, rows, along)
        in_columns = _window(x + nudge, level.half_columns, level.next_columns, level.first_column, columns, across)
        if in_rows != last_rows or in_columns != last_columns or level.density.size:
            count = _list_cells(level, in_rows, in_columns, row_geometry, listed, places)
            last_rows, last_columns = in_rows, in_columns
            padded = _list_moments(level.face, count, listed, places)
        from_hole = x - (level.first_column + in_columns[1])
        _place_cells(geometry, station, np.radians(level.size), from_hole, row_geometry[:, in_rows[1]], listed, padded)
        nearest, farthest = _distances(geometry, station, level)
        for term in range(3 if level.density.size else 1):
            if term:
                _weigh_by_density(level, listed, places, count, geometry.density[station], term == 2)
            for zone in range(attractions.shape[1]):
                inner, outer = geometry.edges[zone], geometry.edges[zone + 1]
                if inner < farthest and outer > nearest:
                    ring = ring_of(geometry, station, zone, 0.0 if term else geometry.reference[station, zone])
                    clipped = inner > nearest or outer < farthest or (ring.fading > 0 and ring.shift != 0)
                    attraction = (
                        sum_clipped_cells(listed, padded, ring) if clipped else sum_whole_cells(listed, padded, ring)
                    )
                    attractions[station, zone, min(term, 1)] += attraction


@kernel()
def _row_geometry(first_row: int, rows: int, size: float) -> Array:
    """For each row: its distances from the axis and from the equator's plane, and its cells' length."""
    row_geometry = np.empty((3, rows))
    for row in range(rows):
        latitude = np.radians((first_row + row + 0.5) * size)
        squared = 1 - ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
        across = SEMIMAJOR_AXIS / np.sqrt(squared)
        row_geometry[0, row] = abs(across * np.cos(latitude))
        row_geometry[1, row] = across * (1 - ECCENTRICITY_SQUARED) * np.sin(latitude)
        row_geometry[2, row] = across * (1 - ECCENTRICITY_SQUARED) / squared * np.radians(size)
    return row_geometry


@kernel(fast=True)
def _window(position: float, half: int, next_half: int, first: int, count: int, reach: float) -> Window:
    """Along one axis: the start of the window, the start and end of its hole, and the end of the window."""
    middle = int(np.floor(position + 0.5)) - first
    parent = 2 * int(np.floor(position / 2 + 0.5)) - first
    start, stop = parent - 2 * next_half, parent + 2 * next_half
    if reach:
        start, stop = int(np.floor(position - reach)) - first, int(np.floor(position + reach)) + 1 - first
    start, stop = max(start, 0), min(stop, count)
    return start, max(middle - half, start), min(middle + half, stop), stop


@kernel(fast=True, allocates=False)
def _reach(geometry: StationGeometry, station: int, size: float) -> tuple[float, float]:
    """The radius in rows and in columns. Each station has its own, so its sum is independent of the others."""
    angle = 1.0065 * geometry.edges[-1] / MEAN_RADIUS
    across = np.arcsin(min(np.sin(angle) / np.cos(np.radians(geometry.latitude[station])), 1))
    return np.degrees(angle) / size, np.degrees(across) / size


@kernel(fast=True, allocates=False)
def _list_cells(level: Level, rows: Window, columns: Window, row_geometry: Array, listed: Array, places: Array) -> int:
    """Where each cell lies, and in `places` where its moments begin. A run's last vector spills into the next run."""
    half_size = np.float32(np.radians(level.size) / 2)
    count = 0
    south, hole_south, hole_north, north = rows
    west, hole_west, hole_east, east = columns
    for row in range(south, north):
        outward, upward = (
            row_geometry[0, row] - row_geometry[0, hole_south],
            row_geometry[1, row] - row_geometry[1, hole_south],
        )
        holed = hole_south <= row < hole_north
        for start, stop in ((west, hole_west), (hole_east, east)) if holed else ((west, east), (east, east)):
            for column in range(start, stop, SINGLES):
                store(listed, (_HALF_ANGLE, count), (load(_MIDDLES, (0,)) + np.float32(column - hole_west)) * half_size)
                store(listed, (_OUTWARD, count), outward)
                store(listed, (_UPWARD, count), upward)
                store(listed, (_GROUND_LENGTH, count), row_geometry[2, row])
                for lane in range(SINGLES):
                    places[np.uint64(count + lane)] = 4 * (row * level.face.shape[1] + column + lane)
                count += min(stop - column, SINGLES)
    return count


@kernel(fast=True, allocates=False)
def _list_moments(face: Array, count: int, listed: Array, places: Array) -> int:
    """List the cells' moments, and return their count after padding to whole vectors with cells of weight 0."""
    padded = (count + _LANES - 1) // _LANES * _LANES
    places[count:padded] = places[0]
    for first in range(0, padded, SINGLES):
        mean, variance, eastward, northward = load_fours(face, (0, 0, 0), places, (first,))
        store(listed, (MEAN, first), mean)
        store(listed, (VARIANCE, first), variance)
        store(listed, (EASTWARD, first), eastward)
        store(listed, (NORTHWARD, first), northward)
        store(listed, (WEIGHT, first), 1.0)
    for first in range(count, padded, SINGLES):
        store(listed, (WEIGHT, first), 0.0)
        for row in range(ROWS, ROWS + 4):
            store(listed, (row, first), listed[row, 0])
    return padded


@kernel(fast=True, allocates=False)
def _place_cells(
    geometry: StationGeometry, station: int, angle: float, column: float, hole: Array, listed: Array, count: int
) -> None:
    """Measure the cells from the station, so that east² + north² is the square of the chord at its height."""
    stretch = np.float32(1 + geometry.height[station] / geometry.radius[station])
    own_axis = np.float32(geometry.from_axis[station])
    hole_axis = np.float32(hole[0])
    size = np.float32(angle)
    own_outward = np.float32(geometry.from_axis[station] - hole[0])
    own_upward = np.float32(geometry.from_equator[station] - hole[1])
    own_angle = np.float32(column * angle / 2)
    for index in range(count):
        half = listed[_HALF_ANGLE, index] - own_angle
        sine = half * (np.float32(2) - half * half * (np.float32(1 / 3) - half * half * np.float32(1 / 60)))
        listed[EAST, index] = stretch * sine * np.sqrt(abs(listed[_OUTWARD, index] + hole_axis) * own_axis)
    for index in range(count):
        outward, upward = listed[_OUTWARD, index] - own_outward, listed[_UPWARD, index] - own_upward
        listed[NORTH, index] = np.copysign(stretch * np.sqrt(outward * outward + upward * upward), upward)
    for index in range(count):
        listed[WIDTH, index] = stretch * size * (listed[_OUTWARD, index] + hole_axis)
    for index in range(count):
        listed[LENGTH, index] = stretch * listed[_GROUND_LENGTH, index]


@kernel(fast=True, allocates=False)
def _distances(geometry: StationGeometry, station: int, level: Level) -> tuple[float, float]:
    """Bounds on the cells' distances from the station, with room for the ramp at a zone's edge."""
    width, length = (
        np.radians(level.size) * geometry.from_axis[station],
        np.radians(level.size) * geometry.radius[station],
    )
    nearest = 0.95 * min((level.half_rows - 0.6) * length, (level.half_columns - 0.6) * width)
    farthest = 1.05 * np.sqrt(((2 * level.next_rows + 1) * length) ** 2 + ((2 * level.next_columns + 1) * width) ** 2)
    return nearest, np.inf if level.outermost else farthest


@kernel()
def _weigh_by_density(level: Level, listed: Array, places: Array, count: int, own: float, varying: bool) -> None:
    """Weight the cells by minus the station's `own` density; or, if `varying`, by theirs, at their centres of mass."""
    for index in range(count):
        row, column = divmod(int(places[index]) // 4, level.face.shape[1])
        density = level.density[row, column, 0]
        if not density > 0:
            # The layer is absent here.
            listed[WEIGHT, index] = 0
        elif varying:
            listed[WEIGHT, index] = density
            listed[EAST, index] += listed[WIDTH, index] * level.density[row, column, 2] / density
            listed[NORTH, index] += listed[LENGTH, index] * level.density[row, column, 3] / density
            listed[MEAN, index] = level.product[row, column, 0] / density
        else:
            listed[WEIGHT, index] = -own
