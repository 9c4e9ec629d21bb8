"""The buried bodies, whose attraction is the true Bouguer anomaly of the synthetic world."""

import numpy as np
import pyarrow as pa
from scipy import ndimage

from isogal.base.arrays import Array, floats
from isogal.base.jit import kernel
from isogal.base.parallel import map_threads
from isogal.demo import geography
from isogal.demo.landscape import Landscape
from isogal.demo.sizes import Size
from isogal.physics.constants import DENSITY_ROCK, DENSITY_SEA, GRAVITATIONAL_CONSTANT, MGAL_PER_SI
from isogal.physics.ellipsoid import cartesian

_MGAL_PER_KILOGRAM = GRAVITATIONAL_CONSTANT * MGAL_PER_SI
_ROOT_SPACING = 0.4
_ROOT_DEPTH = 36_000.0


def _roots(landscape: Landscape, size: Size) -> list[Array]:
    """Mass that is missing under the ranges, and in excess under the sea, as isostasy would have it."""
    west, east, south, north = size.terrain_region
    axes = np.meshgrid(np.arange(west, east, _ROOT_SPACING), np.arange(south, north, _ROOT_SPACING / 1.4))
    longitude, latitude = (axis.ravel() for axis in axes)
    smooth = ndimage.uniform_filter(landscape.height, round(_ROOT_SPACING * landscape.per_degree))
    height = landscape.sample(smooth, longitude, latitude)
    load = np.where(height > 0, 1.7 * DENSITY_ROCK * (height - 350), (DENSITY_ROCK - DENSITY_SEA) * height - 8e5)
    area = geography.KILOMETRES_PER_DEGREE.prod() * 1e6 * _ROOT_SPACING**2 / 1.4
    return [longitude, latitude, np.full(load.size, _ROOT_DEPTH), -load * area]


def _chain(line: Array, depth: float, peak: float) -> list[Array]:
    """Bodies along a line, which attract like a rod with this peak in mGal."""
    points = geography.along(line, depth / 2000)
    mass = peak * depth**2 / 4 / _MGAL_PER_KILOGRAM
    return [points[:, 0], points[:, 1], np.full(len(points), depth), np.full(len(points), mass)]


def bury_bodies(landscape: Landscape, size: Size, random: np.random.Generator) -> pa.Table:
    """Spheres, each given by its centre's position and depth below the ellipsoid, and by its excess mass."""
    west, east, south, north = size.region
    depth = 4500 * 4 ** random.random(size.bodies)
    peak = random.standard_normal(size.bodies) * (4 + depth / 1500)
    places = [random.uniform(west, east, size.bodies), random.uniform(south, north, size.bodies)]
    groups = (
        _roots(landscape, size),
        _chain(geography.BASIN, 28_000, -105),
        _chain(geography.DENSE_BODY, 12_000, 130),
        [*places, depth, peak * depth**2 / _MGAL_PER_KILOGRAM],
    )
    columns = [np.concatenate(parts) for parts in zip(*groups, strict=True)]
    return pa.table(columns, names=["longitude", "latitude", "depth", "mass"])


@kernel(fast=True)
def _attract(stations: Array, up: Array, x: Array, y: Array, z: Array, mass: Array, result: Array) -> None:
    for station in range(len(stations)):
        total = 0.0
        for body in range(len(mass)):
            dx, dy, dz = stations[station, 0] - x[body], stations[station, 1] - y[body], stations[station, 2] - z[body]
            squared = dx * dx + dy * dy + dz * dz
            above = dx * up[station, 0] + dy * up[station, 1] + dz * up[station, 2]
            total += mass[body] * above / (squared * np.sqrt(squared))
        result[station] = total


def true_anomaly(bodies: pa.Table, longitude: Array, latitude: Array, ellipsoidal_height: Array) -> Array:
    """The bodies' attraction along the ellipsoid normal, in mGal."""
    centres = cartesian(floats(bodies, "longitude"), floats(bodies, "latitude"), -floats(bodies, "depth")).T.copy()
    mass = floats(bodies, "mass") * _MGAL_PER_KILOGRAM
    result = np.empty(len(longitude))

    def attract(start: int) -> None:
        part = slice(start, start + 5000)
        stations = cartesian(longitude[part], latitude[part], ellipsoidal_height[part])
        up = cartesian(longitude[part], latitude[part], ellipsoidal_height[part] + 1) - stations
        _attract(stations, up, centres[0], centres[1], centres[2], mass, result[part])

    map_threads(attract, range(0, len(longitude), 5000))
    return result
