"""A slow reference that shares no code with isogal: polar quadrature of exact columns on the ellipsoid."""

from itertools import pairwise

import numpy as np
import pyproj
import rasterio
from scipy.ndimage import map_coordinates

GRS80 = pyproj.Geod(ellps="GRS80")
MGAL = 6.6743e-11 * 1e5


def bilinear(path):
    """A GeoTIFF or .hgt as a function of longitude and latitude, NaN without data."""
    with rasterio.open(path) as dataset:
        values, inverse = dataset.read(1, masked=True).astype(float).filled(np.nan), ~dataset.transform
        to_map = pyproj.Transformer.from_crs("EPSG:4326", dataset.crs, always_xy=True).transform

    def surface(longitude, latitude):
        column, row = inverse @ to_map(longitude, latitude)
        return map_coordinates(values, [np.atleast_1d(row - 0.5), np.atleast_1d(column - 0.5)], order=1, cval=np.nan)

    return surface


def nested(*surfaces):
    def surface(longitude, latitude):
        values = surfaces[0](longitude, latitude)
        for other in surfaces[1:]:
            lacking = np.isnan(values)
            values[lacking] = other(np.atleast_1d(longitude)[lacking], np.atleast_1d(latitude)[lacking])
        return values

    return surface


def _geometry(longitude, latitude):
    """The point on the ellipsoid, its normal, and the two radii of curvature."""
    east, north = np.radians(longitude), np.radians(latitude)
    normal = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)
    squared = 1 - GRS80.es * np.sin(north) ** 2
    across = GRS80.a / np.sqrt(squared)
    return normal * across[..., None] * (1, 1, 1 - GRS80.es), normal, across * (1 - GRS80.es) / squared, across


def attraction(station, faces, radius=166735.0, edges=(250.0,), azimuths=360, growth=1.03):
    """Downward mGal at a station (longitude, latitude, height).

    `faces(longitude, latitude, distance)` gives top, bottom and density. `edges` are distances at which it jumps.
    """
    longitude, latitude, height = station
    steps = np.concatenate([np.geomspace(0.02, 20, 25), 20 * growth ** np.arange(1, 900)])
    bounds = np.unique([0, *steps[steps < radius], *(edge for edge in edges if edge < radius), radius])
    nodes, weights = np.polynomial.legendre.leggauss(2)
    rings = np.concatenate([(a + b) / 2 + (b - a) / 2 * nodes for a, b in pairwise(bounds)])
    widths = np.concatenate([(b - a) / 2 * weights for a, b in pairwise(bounds)])
    # Each ring is turned by the golden ratio, so that no ridge lines up with the rays.
    azimuth = (np.arange(azimuths) + (np.arange(len(rings))[:, None] * 0.618034) % 1).ravel() * 360 / azimuths
    distance = np.repeat(rings, azimuths)
    x, y, _ = GRS80.fwd(np.full_like(distance, longitude), np.full_like(distance, latitude), azimuth, distance)

    origin, up, along, across = _geometry(np.array(longitude), np.array(latitude))
    earth = np.sqrt(along * across)
    area = earth * np.sin(distance / earth) * np.repeat(widths, azimuths) * 2 * np.pi / azimuths
    foot, normal, along, across = _geometry(x, y)
    offset = origin + height * up - foot
    closest = (offset * normal).sum(axis=1)
    apart = offset - closest[:, None] * normal
    gap = np.linalg.norm(apart, axis=1)
    # With t the height above the column's closest point, the integrand is a cubic in t over the distance cubed.
    lift, tilt = apart @ up, -(normal @ up)
    first, second = 1 + closest / along, 1 + closest / across
    volume = first * second, first / across + second / along, 1 / (along * across)

    def integral(level):
        t = level - closest
        length = np.hypot(t, gap)
        powers = t / (gap**2 * length), -1 / length, np.arcsinh(t / gap) - t / length, length + gap**2 / length
        return sum(part * (lift * powers[n] + tilt * powers[n + 1]) for n, part in enumerate(volume))

    top, bottom, density = faces(x, y, distance)
    return MGAL * np.sum(density * area * (integral(top) - integral(bottom)))


def mass_correction(station, surface, shift=True, radius=166735.0, density=2670.0, **quadrature):
    residual = station[2] - surface(*station[:2])[0] if shift else 0.0

    def faces(longitude, latitude, distance):
        rock = density(longitude, latitude) if callable(density) else density
        return surface(longitude, latitude) + residual * (distance < 250), 0.0, rock

    return attraction(station, faces, radius, **quadrature)
