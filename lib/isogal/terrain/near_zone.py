"""The compiled loop over the innermost cells around each station, as Gauss points on the DEM itself."""

import numpy as np

from isogal.base.arrays import Array
from isogal.base.jit import kernel
from isogal.base.simd import SINGLES, load, store
from isogal.terrain.kernels import EAST, LENGTH, NORTH, ROWS, WEIGHT, WIDTH, sum_points
from isogal.terrain.moments import GAUSS
from isogal.terrain.stations import NUDGE, StationGeometry, ring_of


@kernel()
def gauss_axis(positions: Array, cell_size: float, half_width: int, grading: Array) -> tuple[Array, Array]:
    """Gauss points and their widths along one axis, across the innermost cells around each station, in degrees.

    The cells' edges, where a DEM on the same grid bends, split the axis. So do points that close in on the station,
    where the integrand is singular; `grading` gives those in cells, rising.
    """
    count = 2 * (2 * half_width + len(grading))
    points = np.empty((len(positions), count))
    widths = np.empty((len(positions), count))
    for station in range(len(positions)):
        position = positions[station] / cell_size
        start = np.floor(position + NUDGE / cell_size + 0.5) - half_width
        edge = start + 1
        graded = 0
        for index in range(0, count, 2):
            if graded < len(grading) and position + grading[graded] < edge:
                stop = position + grading[graded]
                graded += 1
            else:
                stop = edge
                edge += 1
            middle = (start + stop) / 2 * cell_size
            width = (stop - start) * cell_size
            points[station, index], points[station, index + 1] = middle - GAUSS * width, middle + GAUSS * width
            widths[station, index] = widths[station, index + 1] = width / 2
            start = stop
    return points, widths


@kernel(fast=True)
def add_points(
    geometry: StationGeometry,
    stations: Array,
    axes: tuple[Array, ...],
    heights: Array,
    densities: Array,
    attractions: Array,
) -> None:
    """The innermost cells of these stations. `densities` is empty where the density is constant."""
    longitudes, widths, latitudes, lengths = axes
    rows, columns = latitudes.shape[1], longitudes.shape[1]
    listed = np.ones((ROWS, rows * columns + SINGLES), np.float32)
    line = np.zeros((2, columns + SINGLES), np.float32)
    for index in range(len(heights)):
        station = stations[index]
        latitude = geometry.latitude[station]
        radius = geometry.radius[station]
        degree = np.pi / 180 * (1 + geometry.height[station] / radius)
        east_scale = degree * geometry.from_axis[station]
        north_scale = degree * radius * radius * np.cos(np.radians(latitude)) / geometry.from_axis[station]
        for column in range(columns):
            line[0, column] = (longitudes[index, column] - geometry.longitude[station]) * east_scale
            line[1, column] = widths[index, column] * east_scale
        for row in range(rows):
            north = (latitudes[index, row] - latitude) * north_scale
            length = lengths[index, row] * north_scale
            _list_row(listed, row * columns, columns, line, north, length)
        corner = np.hypot(line[0, columns - 1] - line[0, 0], (latitudes[index, -1] - latitudes[index, 0]) * north_scale)
        for term in range(2 if len(densities) else 1):
            for point in range(rows * columns if len(densities) else 0):
                listed[WEIGHT, point] = densities[index, point] - geometry.density[station] if term else 1
            for zone in range(attractions.shape[1]):
                if geometry.edges[zone] < corner:
                    ring = ring_of(geometry, station, zone, 0.0 if term else geometry.reference[station, zone])
                    attractions[station, zone, term] += sum_points(listed, heights[index], ring)


@kernel(allocates=False)
def _list_row(listed: Array, first: int, count: int, line: Array, north: float, length: float) -> None:
    """The last vector spills into the next row, which is listed after this one."""
    for column in range(0, count, SINGLES):
        store(listed, (EAST, first + column), load(line, (0, column)))
        store(listed, (WIDTH, first + column), load(line, (1, column)))
        store(listed, (NORTH, first + column), north)
        store(listed, (LENGTH, first + column), length)
