"""The attraction of what lies beyond a radius, over the whole Earth: relief, Airy roots, and displaced air.

Seen from afar, a column of mass acts like a few sheets at fixed levels, whose densities are the column's moments.
Each sheet's attraction is a convolution on the sphere, and so a product of spherical-harmonic coefficients.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.ndimage import convolve1d, map_coordinates, spline_filter1d

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.geopotential.harmonics import Quadrature, Series, packed_degrees
from isogal.physics.atmosphere import air_density
from isogal.physics.constants import DENSITY_SEA, GRAVITATIONAL_CONSTANT, MEAN_RADIUS, MGAL_PER_SI
from isogal.physics.isostasy import Airy, rock_equivalent

SMALLEST_RADIUS = 100_000.0
_DEGREE = 539
_SAMPLES_ACROSS = 3
_ROWS_OUT = 720
_PAD = 2
_HEIGHTS = np.arange(-12_000.0, 10_001.0, 10.0)
_STATION_LEVELS = 6000 + 7000 * chebyshev.chebpts1(3)

Sampler = Callable[[Array, Array], Array]


def _lagrange(nodes: Array, at: Array) -> Array:
    """Each node's weight in the interpolating polynomial, as [node, point]."""
    others = [np.delete(nodes, index)[:, None] for index in range(len(nodes))]
    return np.array([((at - rest) / (node - rest)).prod(axis=0) for node, rest in zip(nodes, others, strict=True)])


@dataclass(frozen=True, eq=False)
class CondensedLayers:
    """The sheets' levels, and their kg/m² of sea-level area as [sheet, topographic height]."""

    levels: Array
    densities: Array

    @classmethod
    def condense(cls, origin: float, end: Array, density: Callable[[Array], Array], count: int) -> "CondensedLayers":
        """Columns that reach from `origin` to `end`, one for each topographic height. Downward is missing mass."""
        up = np.arange(np.floor(min(end.min(), origin)), max(end.max(), origin) + 1)
        levels = (up[0] + up[-1] + chebyshev.chebpts1(count) * (up[-1] - up[0])) / 2
        middle = up[:-1] + 0.5
        shares = _lagrange(levels, middle) * density(middle) * (1 + middle / MEAN_RADIUS) ** 2
        running = np.pad(shares.cumsum(axis=1), ((0, 0), (1, 0)))
        return cls(levels, np.array([np.interp(end, up, each) - np.interp(origin, up, each) for each in running]))


def relief_layers(density: float) -> CondensedLayers:
    """Rock above sea level, and water in place of rock below it."""
    return CondensedLayers.condense(0.0, _HEIGHTS, lambda up: density - DENSITY_SEA * (up < 0), 3)


def root_layers(density: float, airy: Airy) -> CondensedLayers:
    base = airy.base(rock_equivalent(_HEIGHTS, density), density)
    return CondensedLayers.condense(-airy.depth, base, lambda up: np.full_like(up, airy.density_contrast), 6)


def air_layers() -> CondensedLayers:
    """The air that the land displaces."""
    return CondensedLayers.condense(0.0, np.maximum(_HEIGHTS, 0), air_density, 2)


def _expand(topography: Sampler, name: str, bodies: list[CondensedLayers]) -> list[Array]:
    """Coefficients of each body, as [sheet, cosine or sine, coefficient]."""
    grid = Quadrature(_DEGREE)
    offsets = (np.arange(_SAMPLES_ACROSS) - (_SAMPLES_ACROSS - 1) / 2) / _SAMPLES_ACROSS * 180 / (_DEGREE + 1)
    tables = np.concatenate([body.densities for body in bodies])
    means = np.zeros((len(tables), len(grid.latitude), len(grid.longitude)))
    east = ((np.degrees(grid.longitude)[:, None] + offsets).ravel() + 180) % 360 - 180
    for row, centre in enumerate(np.degrees(grid.latitude)):
        longitude, latitude = (each.ravel() for each in np.meshgrid(east, centre + offsets))
        height = _closed(topography(longitude, latitude), longitude, centre, name)
        for mean, table in zip(means, tables, strict=True):
            mean[row] = np.interp(height, _HEIGHTS, table).reshape(len(offsets), -1, len(offsets)).mean(axis=(0, 2))
    # Undo the smoothing that the averaging did, to second order.
    blur = (1 - 1 / _SAMPLES_ACROSS**2) / 24
    for axis, mode in ((1, "nearest"), (2, "wrap")):
        means = convolve1d(means, [-blur, 1 + 2 * blur, -blur], axis, mode=mode)
    coefficients = np.array([grid.expand(mean) for mean in means])
    return np.split(coefficients, np.cumsum([len(body.levels) for body in bodies])[:-1])


def _closed(height: Array, longitude: Array, latitude: float, name: str) -> Array:
    """Heights around a parallel, interpolated across the gaps that a cell-registered raster has at seam and poles."""
    known = np.isfinite(height)
    at_pole = abs(latitude) > 88.9
    if known.mean() < 0.99 and not at_pole:
        raise InputError(
            f"{name}: has no height at {longitude[~known][0]:.1f}, {latitude:.1f}. "
            "[distant] needs the whole Earth, land and sea, such as ETOPO or GEBCO."
        )
    if ((height < _HEIGHTS[0]) | (height > _HEIGHTS[-1])).any():
        raise InputError(f"{name}: has heights beyond -12,000 to 10,000. Give metres, and declare its no-data value.")
    if known.all() or not known.any():
        return np.nan_to_num(height)
    return np.where(known, height, np.interp(longitude, longitude[known], height[known], period=360))


def _transfer(radius: float, levels: Array) -> Array:
    """mGal for each kg/m² of a sheet outside the radius, as [station level, sheet, degree]."""
    nodes, weights = legendre.leggauss(24)
    edges = np.linspace(radius / MEAN_RADIUS, np.pi, _DEGREE // 4)
    half = (edges[1] - edges[0]) / 2
    angle = (edges[:-1, None] + half * (1 + nodes)).ravel()
    area = 2 * np.pi * MEAN_RADIUS**2 * np.sin(angle) * np.tile(half * weights, len(edges) - 1)
    station = MEAN_RADIUS + _STATION_LEVELS[:, None, None]
    sheet = MEAN_RADIUS + levels[:, None]
    distance = np.sqrt(station**2 + sheet**2 - 2 * station * sheet * np.cos(angle))
    attraction = GRAVITATIONAL_CONSTANT * MGAL_PER_SI * (station - sheet * np.cos(angle)) / distance**3
    return (attraction * area) @ legendre.legvander(np.cos(angle), _DEGREE)


def distant_fields(topography: Sampler, name: str, radius: float, bodies: list[CondensedLayers]) -> Array:
    """The downward attraction of each body beyond the radius, as global cubic splines that `sample_field` reads."""
    latitude = np.linspace(-np.pi / 2, np.pi / 2, _ROWS_OUT + 1)
    degrees = packed_degrees(_DEGREE)
    fields = np.empty((len(bodies), len(_STATION_LEVELS), _ROWS_OUT + 1, 2 * _ROWS_OUT), np.float32)
    for field, body, coefficients in zip(fields, bodies, _expand(topography, name, bodies), strict=True):
        for level, transfer in enumerate(_transfer(radius, body.levels)):
            series = Series(_DEGREE, *(coefficients * transfer[:, None, degrees]).sum(axis=0))
            field[level] = series.on_parallels(2 * _ROWS_OUT, latitude, np.ones_like(latitude), False)[..., 0]
    splines = spline_filter1d(spline_filter1d(fields, 3, 2, np.float32, "mirror"), 3, 3, np.float32, "grid-wrap")
    return np.pad(splines, ((0, 0), (0, 0), (_PAD, _PAD), (0, 0)), "reflect")


def sample_field(field: Array, longitude: Array, latitude: Array, height: Array) -> Array:
    """One body's attraction in mGal, at a physical height."""
    index = np.array([latitude + 90, longitude % 360]) * (_ROWS_OUT / 180) + [[_PAD], [0]]
    levels = [map_coordinates(level, index, float, mode="grid-wrap", prefilter=False) for level in field]
    return (_lagrange(_STATION_LEVELS, height) * levels).sum(axis=0)
