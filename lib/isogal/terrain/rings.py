"""Compiled loops over stations: list the points and cells around each, and sum them zone by zone.

Each loop adds to `pulls`, whose axes are station, zone and two terms. The first is the relief against the reference
level, in metres. The second is what a varying density adds to that of the station's own density, in m kg/m³.
"""

from typing import NamedTuple

import numpy as np

from isogal.base.arrays import Array
from isogal.base.compiled import kernel
from isogal.physics.constants import ECCENTRICITY_SQUARED, SEMIMAJOR_AXIS
from isogal.terrain.moments import GAUSS
from isogal.terrain.sums import (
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
    Ring,
    sum_cells,
    sum_points,
)

_LANES = 16


class Sites(NamedTuple):
    """Stations, and how one face is summed around them. Arrays have a row for each station."""

    longitude: Array
    latitude: Array
    height: Array
    # The radius of curvature, and the station's distances from the Earth's axis and the equator's plane at height 0.
    radius: Array
    from_axis: Array
    from_equator: Array
    density: Array
    # These two have a column for each zone.
    reference: Array
    shift: Array
    # Of the zones, in metres along the ellipsoid.
    edges: Array
    fading: float


@kernel(allocates=False)
def _ring(sites: Sites, station: int, zone: int, reference: float) -> Ring:
    height, radius = sites.height[station], sites.radius[station]
    inner, outer = sites.edges[zone], sites.edges[zone + 1]
    # From arcs on the ellipsoid to chords at the station's height.
    stretch = 1 + height / radius
    return Ring(
        np.float32(stretch * inner * (1 - (inner / radius) ** 2 / 24) if inner else -1e9),
        np.float32(stretch * outer * (1 - (outer / radius) ** 2 / 24)),
        np.float32(height),
        np.float32(reference - height),
        np.float32(sites.shift[station, zone]),
        np.float32(sites.fading),
        np.float32(1 / (radius + height)),
    )


@kernel()
def gauss_axis(positions: Array, cell_size: float, half_width: int, grading: Array) -> tuple[Array, Array]:
    """Gauss points and their widths along one axis, across the innermost cells around each station, in degrees.

    The cells' edges, where a DEM on the same grid bends, split the axis. So do points that close in on the station,
    where the integrand is singular; `grading` gives those in cells, rising.
    """
    count = 2 * (2 * half_width + len(grading))
    points, widths = np.empty((len(positions), count)), np.empty((len(positions), count))
    for station in range(len(positions)):
        position = positions[station] / cell_size
        start = np.floor(position + 0.5) - half_width
        edge, graded = start + 1, 0
        for index in range(0, count, 2):
            if graded < len(grading) and position + grading[graded] < edge:
                stop = position + grading[graded]
                graded += 1
            else:
                stop = edge
                edge += 1
            middle, width = (start + stop) / 2 * cell_size, (stop - start) * cell_size
            points[station, index], points[station, index + 1] = middle - GAUSS * width, middle + GAUSS * width
            widths[station, index] = widths[station, index + 1] = width / 2
            start = stop
    return points, widths


@kernel(fast=True)
def add_points(
    sites: Sites, first: int, axes: tuple[Array, Array, Array, Array], heights: Array, densities: Array, pulls: Array
) -> None:
    """The innermost cells of the stations from `first` on. `densities` is empty where the density is constant."""
    longitudes, widths, latitudes, lengths = axes
    rows, columns = latitudes.shape[1], longitudes.shape[1]
    listed = np.ones((ROWS, rows * columns), np.float32)
    line = np.empty((2, columns), np.float32)
    for index in range(len(heights)):
        station = first + index
        latitude, radius = sites.latitude[station], sites.radius[station]
        degree = np.pi / 180 * (1 + sites.height[station] / radius)
        east_scale = degree * sites.from_axis[station]
        north_scale = degree * radius * radius * np.cos(np.radians(latitude)) / sites.from_axis[station]
        for column in range(columns):
            line[0, column] = (longitudes[index, column] - sites.longitude[station]) * east_scale
            line[1, column] = widths[index, column] * east_scale
        for row in range(rows):
            north, length = (latitudes[index, row] - latitude) * north_scale, lengths[index, row] * north_scale
            _list_row(listed, row * columns, line, np.float32(north), np.float32(length))
        corner = np.hypot(line[0, -1] - line[0, 0], (latitudes[index, -1] - latitudes[index, 0]) * north_scale)
        for term in range(2 if len(densities) else 1):
            for point in range(rows * columns if len(densities) else 0):
                listed[WEIGHT, point] = densities[index, point] - sites.density[station] if term else 1
            for zone in range(pulls.shape[1]):
                if sites.edges[zone] < corner:
                    ring = _ring(sites, station, zone, 0.0 if term else sites.reference[station, zone])
                    pulls[station, zone, term] += sum_points(listed, heights[index], ring)


@kernel(allocates=False)
def _list_row(listed: Array, first: int, line: Array, north: float, length: float) -> None:
    start, count = np.uint64(first), np.uint64(line.shape[1])
    for column in range(count):
        listed[EAST, start + column] = line[0, column]
    for column in range(count):
        listed[WIDTH, start + column] = line[1, column]
    for place in range(start, start + count):
        listed[NORTH, place], listed[LENGTH, place] = north, length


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
    outermost: bool


@kernel(fast=True)
def add_cells(sites: Sites, level: Level, pulls: Array) -> None:
    """One level's window around each station, less the window of the level below."""
    rows, columns = level.face.shape[:2]
    geometry = _row_geometry(level.first_row, rows, level.size)
    most = rows * columns if level.outermost else 16 * level.half_rows * level.half_columns
    listed, sines = np.ones((ROWS, most + _LANES), np.float32), np.empty(columns, np.float32)
    places = np.empty(most, np.uint32)
    for station in range(len(sites.height)):
        count, nearest, farthest = _list_cells(sites, station, level, geometry, sines, listed, places)
        # Cells of no weight fill the last vector, which would else be summed one by one.
        padded = (count + _LANES - 1) // _LANES * _LANES
        for index in range(padded):
            listed[WEIGHT, index] = index < count
        for term in range(3 if level.density.size else 1):
            if term:
                _weigh_by_density(level, listed, places, count, sites.density[station], term == 2)
            for zone in range(pulls.shape[1]):
                inner, outer = sites.edges[zone], sites.edges[zone + 1]
                if inner < farthest and outer > nearest:
                    ring = _ring(sites, station, zone, 0.0 if term else sites.reference[station, zone])
                    clipped = inner > nearest or outer < farthest or (ring.fading > 0 and ring.shift != 0)
                    pulls[station, zone, min(term, 1)] += sum_cells(listed, padded, ring, clipped)


@kernel()
def _row_geometry(first_row: int, rows: int, size: float) -> Array:
    """For each row: its distances from the axis and from the equator's plane, and its cells' width and length."""
    geometry = np.empty((4, rows))
    for row in range(rows):
        latitude = np.radians((first_row + row + 0.5) * size)
        squared = 1 - ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
        across = SEMIMAJOR_AXIS / np.sqrt(squared)
        geometry[0, row] = abs(across * np.cos(latitude))
        geometry[1, row] = across * (1 - ECCENTRICITY_SQUARED) * np.sin(latitude)
        geometry[2, row] = geometry[0, row] * np.radians(size)
        geometry[3, row] = across * (1 - ECCENTRICITY_SQUARED) / squared * np.radians(size)
    return geometry


@kernel(fast=True)
def _window(position: float, half: int, first: int, count: int, outermost: bool) -> tuple[int, int, int, int]:
    """Along one axis: the start of the window, the start and end of its hole, and the end of the window."""
    middle, parent = int(np.floor(position + 0.5)) - first, 2 * int(np.floor(position / 2 + 0.5)) - first
    start, stop = (0, count) if outermost else (max(parent - 2 * half, 0), min(parent + 2 * half, count))
    return start, max(middle - half, start), min(middle + half, stop), stop


@kernel(fast=True, allocates=False)
def _list_cells(
    sites: Sites, station: int, level: Level, geometry: Array, sines: Array, listed: Array, places: Array
) -> tuple[int, float, float]:
    """The number of cells listed, and bounds on their distances in metres."""
    face, size = level.face, level.size
    y, x = sites.latitude[station] / size, sites.longitude[station] / size
    south, hole_south, hole_north, north = _window(y, level.half_rows, level.first_row, len(face), level.outermost)
    west, hole_west, hole_east, east = _window(
        x, level.half_columns, level.first_column, face.shape[1], level.outermost
    )
    stretch = 1 + sites.height[station] / sites.radius[station]
    for column in range(west, east):
        half = np.radians((level.first_column + column + 0.5 - x) * size) / 2
        sines[column] = 2 * stretch * half * (1 - half * half / 6 * (1 - half * half / 20))
    count = np.uint32(0)
    for row in range(south, north):
        # With these, east² + north² is exactly the square of the chord on the ellipsoid.
        outward, upward = geometry[0, row] - sites.from_axis[station], geometry[1, row] - sites.from_equator[station]
        northing = np.float32(np.copysign(stretch * np.sqrt(outward * outward + upward * upward), upward))
        parallel = np.float32(np.sqrt(geometry[0, row] * sites.from_axis[station]))
        width, length = np.float32(stretch * geometry[2, row]), np.float32(stretch * geometry[3, row])
        holed = hole_south <= row < hole_north
        for start, stop in ((west, hole_west), (hole_east, east)) if holed else ((west, east), (east, east)):
            for column in range(np.uint32(start), np.uint32(stop)):
                listed[EAST, count], listed[NORTH, count] = parallel * sines[column], northing
                listed[WIDTH, count], listed[LENGTH, count] = width, length
                listed[MEAN, count], listed[VARIANCE, count] = face[row, column, 0], face[row, column, 1]
                listed[EASTWARD, count], listed[NORTHWARD, count] = face[row, column, 2], face[row, column, 3]
                places[count] = row * face.shape[1] + column
                count = np.uint32(count + 1)
    width, length = np.radians(size) * sites.from_axis[station], np.radians(size) * sites.radius[station]
    # The ramp at a zone's edge reaches a little past the cells' sides.
    nearest = 0.95 * min((level.half_rows - 0.6) * length, (level.half_columns - 0.6) * width)
    farthest = 1.05 * np.hypot((2 * level.half_rows + 1) * length, (2 * level.half_columns + 1) * width)
    return int(count), nearest, np.inf if level.outermost else farthest


@kernel()
def _weigh_by_density(level: Level, listed: Array, places: Array, count: int, own: float, varying: bool) -> None:
    """Take the cells away at the station's `own` density, or put them back at theirs, on their centres of mass."""
    for index in range(count):
        row, column = divmod(int(places[index]), level.face.shape[1])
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
