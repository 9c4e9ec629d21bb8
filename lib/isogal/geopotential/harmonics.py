"""Spherical-harmonic synthesis and analysis, through CHarm. Angles are geocentric and in radians."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

import numpy as np

from isogal.base.arrays import Array


def _load_charm() -> ModuleType:
    """Import pyharm with a short OpenMP spin. With the default it is twenty times slower on a busy machine."""
    if {"GOMP_SPINCOUNT", "OMP_WAIT_POLICY"} & set(os.environ):
        return import_module("pyharm")
    os.environ["GOMP_SPINCOUNT"] = "1000"
    try:
        return import_module("pyharm")
    finally:
        del os.environ["GOMP_SPINCOUNT"]


pyharm = _load_charm()
# FFTW plans in shared state, and CHarm has threads of its own.
_LIBRARY = threading.Lock()
# At the pole itself CHarm's northward derivative is rounding noise. This is 6 mm away.
_NEAR_POLE = np.pi / 2 - 1e-9


@contextmanager
def _without_vanishing_orders() -> Iterator[None]:
    """Skip orders well above degree × cos(latitude), which add nothing. The setting holds for the whole process."""
    settings = pyharm.glob.Constants()
    before = int(settings.polar_optimization_a1), float(settings.polar_optimization_a2)
    settings.polar_optimization_a1, settings.polar_optimization_a2 = 100, 0.01
    try:
        yield
    finally:
        settings.polar_optimization_a1, settings.polar_optimization_a2 = before


def packed_degrees(degree: int) -> Array:
    """The degree of each coefficient in CHarm's order, which runs through the degrees of one order at a time."""
    return np.triu_indices(degree + 1)[1]


def pack(square: Array) -> Array:
    """From [degree, order] to CHarm's order."""
    return square.T[np.triu_indices(len(square))]


class Series:
    """mass_constant / r × Σ (radius / r)ⁿ (C cos mλ + S sin mλ) P(n, m), from coefficients in CHarm's order."""

    def __init__(self, degree: int, cosine: Array, sine: Array, mass_constant: float = 1.0, radius: float = 1.0):
        self.degree = degree
        self.mass_constant = mass_constant
        self.radius = radius
        # CHarm borrows these arrays.
        self._arrays = np.ascontiguousarray(cosine), np.ascontiguousarray(sine)
        self._series = pyharm.shc.Shc.from_arrays(degree, *self._arrays, mass_constant, radius)
        self.amplitudes = np.sqrt(np.bincount(packed_degrees(degree), cosine**2 + sine**2))

    def at_points(self, longitude: Array, latitude: Array, radius: Array, gradient: bool) -> Array:
        """The value, or the gradient to the north, west and up, along the last axis."""
        latitude = np.clip(latitude, -_NEAR_POLE, _NEAR_POLE)
        arrays = [np.ascontiguousarray(values, float) for values in (latitude, longitude, radius)]
        with _LIBRARY:
            return self._synthesize(pyharm.crd.PointSctr.from_arrays(*arrays), gradient)

    def on_parallels(self, columns: int, latitude: Array, radius: Array, gradient: bool) -> Array:
        """The same around whole parallels from longitude 0, by FFT, as [parallel, column, component]."""
        arrays = [np.ascontiguousarray(latitude), np.arange(columns) * (2 * np.pi / columns), np.array(radius, float)]
        with _LIBRARY, _without_vanishing_orders():
            return self._synthesize(pyharm.crd.PointGrid.from_arrays(*arrays), gradient)

    def _synthesize(self, points: object, gradient: bool) -> Array:
        if gradient:
            return np.stack(pyharm.shs.point_grad1(points, self._series, self.degree), axis=-1)
        return pyharm.shs.point(points, self._series, self.degree)[..., None]


class Quadrature:
    """The Gauss-Legendre grid on which a function of the unit sphere is expanded."""

    def __init__(self, degree: int) -> None:
        self.degree = degree
        self._grid = pyharm.crd.PointGridGL(degree, 1.0)
        self.longitude, self.latitude = np.array(self._grid.lon), np.array(self._grid.lat)

    def expand(self, values: Array) -> Array:
        """Cosine and sine coefficients of values given as [latitude, longitude]."""
        with _LIBRARY:
            series = pyharm.sha.point(self._grid, np.ascontiguousarray(values, float), self.degree, 1.0, 1.0)
            return np.array([series.c, series.s])
