"""A harmonic series at very many points: synthesized on whole parallels, then interpolated.

A point costs as much as a whole parallel does by FFT. The series is band-limited, so a windowed sinc recovers it
between the parallels to a few parts in a million. In height it is a Chebyshev series, as long as its spectrum needs.
The lattice does not depend on the points, and so neither does the value at any one of them.
"""

import math
import threading

import numpy as np
from numpy.polynomial import chebyshev
from scipy.fft import next_fast_len
from scipy.special import iv

from isogal.base.arrays import Array
from isogal.base.jit import kernel
from isogal.base.lru_cache import LruCache
from isogal.geopotential.harmonics import Series
from isogal.physics.constants import ECCENTRICITY_SQUARED, FLATTENING, MGAL_PER_SI, SEMIMAJOR_AXIS

_OVERSAMPLING = 1.5
_TAPS = 24
_WINDOW = math.pi * _TAPS / 2 * (1 - 1 / _OVERSAMPLING)
_BAND_ROWS = 24
# RMS error in mGal that the interpolation in height may have.
_TOLERANCE = 0.002
_MOST_LEVELS = 16
_CACHE_BYTES = 300_000_000

Slab = tuple[float, float]


def ellipsoid_radius(latitude: Array) -> Array:
    """Distance of GRS80 from its centre, at a geocentric latitude in radians."""
    return SEMIMAJOR_AXIS * (1 - FLATTENING) / np.sqrt(1 - ECCENTRICITY_SQUARED * np.cos(latitude) ** 2)


@kernel(fast=True, inline=True)
def _fill_weights(fraction: float, weights: Array) -> None:
    sine = math.sin(math.pi * fraction) / math.pi
    for tap in range(_TAPS):
        step = _TAPS // 2 - 1 - tap
        offset = fraction + step
        sinc = 1.0 if abs(offset) < 1e-9 else (sine if step % 2 == 0 else -sine) / offset
        weights[tap] = sinc * math.exp(_WINDOW * (math.sqrt(max(1 - (2 * offset / _TAPS) ** 2, 0.0)) - 1))
    weights /= weights.sum()


@kernel(fast=True)
def _add_band(band: Array, first_row: int, points: Array, row: Array, column: Array, level: Array, out: Array) -> None:
    """Add one band's share to each of `points`. The band is [row, padded column, Chebyshev term, component]."""
    rows, _, terms, components = band.shape
    flat = band.reshape(rows, -1)
    stride = terms * components
    down = np.empty(_TAPS)
    across = np.empty(_TAPS)
    summed = np.empty(_TAPS * stride)
    for point in points:
        base_row, base_column = math.floor(row[point]), math.floor(column[point])
        _fill_weights(row[point] - base_row, down)
        _fill_weights(column[point] - base_column, across)
        top = base_row - (_TAPS // 2 - 1) - first_row
        summed[:] = 0.0
        for tap in range(max(0, -top), min(_TAPS, rows - top)):
            weight = down[tap]
            stretch = flat[top + tap, base_column * stride : (base_column + _TAPS) * stride]
            for index in range(len(summed)):
                summed[index] += weight * stretch[index]
        previous = level[point]
        polynomial = 1.0
        for term in range(terms):
            for component in range(components):
                total = 0.0
                for tap in range(_TAPS):
                    total += across[tap] * summed[tap * stride + term * components + component]
                out[point, component] += polynomial * total
            previous, polynomial = polynomial, 2 * level[point] * polynomial - previous


class Lattice:
    """Bands of parallels, made on demand and kept within a budget. Safe to share between threads."""

    def __init__(self, series: Series, gradient: bool) -> None:
        self.series = series
        self.gradient = gradient
        # Along a meridian the ellipsoid's radius changes, which widens the spectrum a little.
        self.bands = math.ceil(_OVERSAMPLING * (1.01 * series.degree + 16) / _BAND_ROWS)
        self.rows = self.bands * _BAND_ROWS
        self.columns = 2 * next_fast_len(self.rows, real=True)
        self._kept: LruCache[Array] = LruCache(_CACHE_BYTES)
        self._lock = threading.Lock()

    def slabs(self, latitude: Array, radius: Array, fitted: bool) -> list[tuple[Slab, Array]]:
        """The points, grouped by slab of height. A `fitted` slab is quicker, but depends on the points."""
        height = radius - ellipsoid_radius(latitude)
        thickness = 6000 * 2190 / max(self.series.degree, 720)
        if fitted and np.ptp(height) <= 3 * thickness:
            return [((float(height.min()), float(height.max())), np.arange(len(height)))]
        index = np.floor((height + 1000) / thickness)
        return [
            ((number * thickness - 1000, (number + 1) * thickness - 1000), np.flatnonzero(index == number))
            for number in np.unique(index).tolist()
        ]

    def cost(self, latitude: Array, slab: Slab) -> int:
        """How many parallels these points need, which is how many points could be summed directly instead."""
        bands = np.unique(self._bands_of(self._row(latitude)).clip(0, self.bands - 1))
        return sum(_BAND_ROWS * self._level_count(band, slab) for band in bands.tolist())

    def sample(self, longitude: Array, latitude: Array, radius: Array, slab: Slab) -> Array:
        """What `Series.at_points` gives, for points within one slab."""
        row = self._row(latitude)
        column = longitude / (2 * np.pi) % 1 * self.columns % self.columns
        level = (radius - ellipsoid_radius(latitude) - sum(slab) / 2) / max((slab[1] - slab[0]) / 2, 1e-3)
        out = np.zeros((len(row), 3 if self.gradient else 1))
        first, last = touched = self._bands_of(row)
        for band in np.unique(touched).tolist():
            points = np.flatnonzero((first == band) | (last == band))
            points = points[np.argsort(column[points])]
            _add_band(self._band(band, slab), band * _BAND_ROWS, points, row, column, level, out)
        return out

    def _row(self, latitude: Array) -> Array:
        return (latitude / np.pi + 0.5) * self.rows - 0.5

    def _bands_of(self, row: Array) -> Array:
        return (np.floor(row).astype(np.int64) + np.array([[1 - _TAPS // 2], [_TAPS // 2]])) // _BAND_ROWS

    def _latitudes(self, band: int) -> Array:
        return ((band * _BAND_ROWS + np.arange(_BAND_ROWS) + 0.5) / self.rows - 0.5) * np.pi

    def _level_count(self, band: int, slab: Slab) -> int:
        series = self.series
        degrees = np.arange(self.series.degree + 1)
        radius = ellipsoid_radius(self._latitudes(band)).min() + sum(slab) / 2
        size = series.amplitudes * (degrees + 1) * (series.radius / radius) ** degrees
        size *= series.mass_constant / radius**2 * MGAL_PER_SI
        decay = (degrees + 2) * (slab[1] - slab[0]) / 2 / radius
        # 2 Iₖ(x) is the k-th Chebyshev coefficient of exp(x t), and the first one left out is the error.
        enough = (k for k in range(1, _MOST_LEVELS) if np.linalg.norm(2 * iv(k, decay) * size) < _TOLERANCE)
        return next(enough, _MOST_LEVELS)

    def _band(self, band: int, slab: Slab) -> Array:
        inside = min(max(band, 0), self.bands - 1)
        with self._lock:
            values = self._kept.get((inside, slab), lambda: self._synthesize(inside, slab))
        if band == inside:
            return values
        # Beyond a pole lies the opposite meridian, where north and west point the other way.
        opposite = (np.arange(values.shape[1]) + self.columns // 2) % self.columns
        signs = np.array([-1, -1, 1] if self.gradient else [1], np.float32)
        return np.ascontiguousarray(values[::-1, opposite] * signs)

    def _synthesize(self, band: int, slab: Slab) -> Array:
        latitude = self._latitudes(band)
        nodes = chebyshev.chebpts1(self._level_count(band, slab))
        heights = sum(slab) / 2 + nodes * (slab[1] - slab[0]) / 2
        radius = (heights[:, None] + ellipsoid_radius(latitude)).ravel()
        values = self.series.on_parallels(self.columns, np.tile(latitude, len(nodes)), radius, self.gradient)
        to_terms = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
        terms = np.einsum("tl,lx->tx", to_terms, values.reshape(len(nodes), -1)).astype(np.float32)
        terms = terms.reshape(len(nodes), _BAND_ROWS, self.columns, -1).transpose(1, 2, 0, 3)
        padded = (np.arange(self.columns + _TAPS) - (_TAPS // 2 - 1)) % self.columns
        return np.ascontiguousarray(terms[:, padded])
