"""The synthetic terrain, sea floor and geoid, and the raster files that hold them."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import rasterio
from scipy import ndimage

from isogal.base.arrays import Array
from isogal.base.parallel import map_threads
from isogal.base.progress import progress
from isogal.demo import geography
from isogal.demo.erosion import erode, halve, halve_with_rivers
from isogal.demo.sizes import Size

_COARSEST_PER_DEGREE = 20


@dataclass(frozen=True)
class Landscape:
    """Heights, negative at sea, on nodes that run east and south from a corner."""

    height: Array
    ruggedness: Array
    west: float
    north: float
    per_degree: int

    def sample(self, values: Array, longitude: Array, latitude: Array) -> Array:
        at = [(self.north - latitude) * self.per_degree, (longitude - self.west) * self.per_degree]
        return ndimage.map_coordinates(values, at, order=1, mode="nearest")


def geoid_height(longitude: Array, latitude: Array) -> Array:
    """A tilted plane that swells under the main range."""
    swell = np.exp(-((geography.distance_to(geography.RANGES[0][0], longitude, latitude) / 110) ** 2))
    return 45.5 - 0.35 * (longitude - 12) + 0.2 * (latitude - 46) + 5 * swell


def _noise(random: np.random.Generator, shape: tuple[int, ...], width: float) -> Array:
    """Smooth periodic noise of unit variance."""
    values = ndimage.gaussian_filter(random.standard_normal(shape, np.float32), width, mode="wrap")
    return values / values.std()


def _nodes(size: Size, per_degree: int) -> tuple[Array, Array]:
    west, east, south, north = size.terrain_region
    longitude = np.linspace(west, east, (east - west) * per_degree + 1)
    grid = np.meshgrid(longitude, np.linspace(north, south, (north - south) * per_degree + 1))
    return grid[0], grid[1]


def _sketch(size: Size, random: np.random.Generator) -> tuple[Array, Array]:
    """Kilometres inland from the coast, and ruggedness, on the coarsest grid."""
    longitude, latitude = _nodes(size, _COARSEST_PER_DEGREE)
    longitude += 0.05 * _noise(random, longitude.shape, 2)
    latitude += 0.035 * _noise(random, latitude.shape, 2)
    land = ~geography.inside(geography.SEA, longitude, latitude)
    for island in geography.ISLANDS:
        land |= geography.inside(island, longitude, latitude)
    cell = geography.KILOMETRES_PER_DEGREE[::-1] / _COARSEST_PER_DEGREE
    inland = ndimage.distance_transform_edt(land, cell) - ndimage.distance_transform_edt(~land, cell)
    inland += 7 * _noise(random, land.shape, 1.0) * np.exp(-((inland / 14) ** 2))
    ruggedness = np.zeros(land.shape)
    for axis, width, peak in geography.RANGES:
        reach = geography.distance_to(axis, longitude, latitude) / width
        ruggedness = np.maximum(ruggedness, peak * np.exp(-0.7 * reach**3))
    ruggedness = (ruggedness + 0.035) * np.exp(0.15 * _noise(random, land.shape, 2.5))
    return ndimage.gaussian_filter(inland, 0.7).astype(np.float32), ruggedness.astype(np.float32)


def _meander(height: Array, per_degree: int, random: np.random.Generator) -> Array:
    """Bend the valleys and the coast by a few kilometres."""
    period = 4 * per_degree
    bent = np.empty_like(height)
    widths = per_degree / 14, per_degree / 45
    shifts = [sum(0.3 * width * _noise(random, (period, period), width) for width in widths) for _ in range(2)]
    for start in range(0, len(height), period):
        row, column = np.indices(height[start : start + period].shape)
        down, right = (np.asarray(shift)[row, column % period] for shift in shifts)
        at = [start + row + 0.7 * down, column + right]
        bent[start : start + period] = ndimage.map_coordinates(height, at, order=1, mode="nearest")
    return bent


def make_landscape(size: Size, random: np.random.Generator) -> Landscape:
    inland, ruggedness = _sketch(size, random)
    per_degree = _COARSEST_PER_DEGREE
    height = np.where(inland > 0, inland + 3000 * ndimage.gaussian_filter(ruggedness, 8), 0).astype(np.float32)
    height[[0, -1]] = height[:, [0, -1]] = 0
    while True:
        east, north = geography.KILOMETRES_PER_DEGREE * 1000 / per_degree
        last = per_degree >= size.eroded_per_degree
        receiver = erode(height, 330 * ruggedness, (east, north), 2 if last else 5, random)
        if last:
            break
        inland = halve(inland)
        ruggedness = halve(ruggedness)
        per_degree = 2 * per_degree
        height = np.where(inland > 0, np.maximum(halve_with_rivers(height, receiver), 0.01), 0)
    floor = 2300 * np.expm1(-((np.minimum(inland, 0) / 110) ** 2)) + 1.5 * inland - 2
    height = _meander(np.where(inland > 0, ndimage.gaussian_filter(height, 0.45) + 2, floor), per_degree, random)
    return Landscape(height, ruggedness, size.terrain_region[0], size.terrain_region[3], per_degree)


def _write(path: Path, values: Array, west: float, north: float, per_degree: float) -> None:
    """`west` and `north` are the centre of the first pixel."""
    step = 1 / per_degree
    transform = rasterio.Affine(step, 0, west - step / 2, 0, -step, north + step / 2)
    layout = {"tiled": True, "compress": "deflate", "zlevel": 1, "predictor": 3 if values.dtype.kind == "f" else 2}
    rows, columns = values.shape
    with rasterio.open(path, "w", "GTiff", columns, rows, 1, "EPSG:4258", transform, values.dtype, **layout) as file:
        file.write(values, 1)


def _refine(landscape: Landscape, values: Array, west: int, north: int, per_degree: int) -> Array:
    """One square degree, interpolated to a finer grid."""
    coarse = landscape.per_degree
    row, column = round((landscape.north - north) * coarse), round((west - landscape.west) * coarse)
    block = values[row : row + coarse + 1, column : column + coarse + 1]
    node, rest = np.divmod(np.arange(per_degree) * coarse, per_degree)
    weight = (rest / per_degree).astype(np.float32)
    block = block[:, node] * (1 - weight) + block[:, node + 1] * weight
    return block[node] * (1 - weight[:, None]) + block[node + 1] * weight[:, None]


def write_rasters(landscape: Landscape, size: Size, folder: Path, random: np.random.Generator) -> None:
    """The fine DEM is written one square degree at a time, so that its size does not bound the world's."""
    (folder / "dem").mkdir(parents=True)
    corner = landscape.west, landscape.north
    stride = max(landscape.per_degree // 80, 1)
    relief = np.rint(landscape.height[::stride, ::stride]).astype(np.int16)
    _write(folder / "relief.tif", relief, *corner, landscape.per_degree / stride)
    _write(folder / "geoid.tif", geoid_height(*_nodes(size, 10)).astype(np.float32), *corner, 10)

    # Gullies too small for the erosion grid. The pattern is periodic, so that tiles join.
    fine = size.dem_per_degree
    width = size.dem_per_degree / landscape.per_degree / 2
    pattern = sum((0.8 - np.abs(_noise(random, (fine, fine), width * scale))) * scale for scale in (1, 0.5))
    gullies = np.asarray(pattern) * np.float32(6000 / landscape.per_degree)
    west, east, south, north = size.dem_region
    tiles = list(product(range(west, east), range(south, north)))

    def write_tile(tile: tuple[int, int]) -> None:
        height = _refine(landscape, landscape.height, tile[0], tile[1] + 1, fine)
        rugged = height + gullies * _refine(landscape, landscape.ruggedness, tile[0], tile[1] + 1, fine)
        values = np.where(height > 0, np.maximum(np.rint(rugged), 1), 0).astype(np.int16)
        _write(folder / "dem" / f"{tile[1]}_{tile[0]}.tif", values, tile[0], tile[1] + 1, fine)
        advance(1)

    with progress("Writing the synthetic DEM", len(tiles)) as advance:
        map_threads(write_tile, tiles)
