"""Variograms. Distances are in metres, and semivariances in the square of the values' unit."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy.special import k0

from isogal.base.arrays import Array

Family = Literal["power", "markov", "spherical", "exponential", "tension"]

# The second-order Markov model falls to half at 1 / 0.595 of its characteristic distance.
_MARKOV_DISTANCE = 0.595
# The solver's table has 16 cubic pieces for each doubling of the squared distance, from 1 mm to beyond the Earth.
PIECE_BITS = 4
LOWEST_OCTAVE = -20
_OCTAVES = 80


@dataclass(frozen=True)
class Variogram:
    """Half the expected squared difference between two places.

    `power` is variance × ((h² + length²)^(exponent/2) − length^exponent) with distances in km: smooth within
    `length`, as the field of buried sources is, and a power law beyond. Past `reach` its exponent halves, so that a
    slope at the edge of the data is not extrapolated far. `markov` has its covariance halved at
    `length`. `spherical` reaches its sill there, and `exponential` 95 % of it. `tension` is the Green's function
    of a spline whose bending gives way to stretching at `length`.
    """

    family: Family
    variance: float
    length: float
    exponent: float = 1.0
    # Variance of what differs between any two stations, however close, beyond their stated errors.
    nugget: float = 0.0
    # The field is `stretch` times as drawn out along `azimuth` (degrees east of north) as across it.
    stretch: float = 1.0
    azimuth: float = 0.0
    reach: float | None = None

    def __call__(self, distance: Array) -> Array:
        """The semivariance without the nugget."""
        return self.variance * _shape(self.family, self.length, self.exponent, self.reach, np.asarray(distance, float))

    def scaled(self, factor: float) -> "Variogram":
        return replace(self, variance=float(self.variance * factor), nugget=float(self.nugget * factor))

    def table(self) -> Array:
        """Cubic pieces of the shape against squared distance, which cost less than a power or a Bessel function."""
        return _table(self.family, self.length, self.exponent, self.reach)

    def metric(self) -> Array:
        """The matrix that takes east and north to a plane in which the field is isotropic, and keeps areas."""
        sine, cosine = np.sin(np.radians(self.azimuth)), np.cos(np.radians(self.azimuth))
        return np.array([[sine, cosine], [cosine, -sine]]) * self.stretch ** np.array([[-0.5], [0.5]])


def _shape(family: Family, length: float, exponent: float, reach: float | None, distance: Array) -> Array:
    ratio = distance / length
    if family == "power":
        power = (length / 1000) ** exponent * np.expm1(exponent / 2 * np.log1p(ratio**2))
        if reach is None:
            return power
        # The root of a variogram is a variogram.
        knee = _shape(family, length, exponent, None, np.array(reach))
        return 2 * power / (1 + np.sqrt(1 + power / knee))
    if family == "markov":
        ratio = ratio / _MARKOV_DISTANCE
        return -np.expm1(-ratio) - ratio * np.exp(-ratio)
    if family == "spherical":
        return np.where(ratio < 1, 1.5 * ratio - 0.5 * ratio**3, 1.0)
    if family == "exponential":
        return -np.expm1(-3 * ratio)
    ratio = np.maximum(ratio, 1e-150)
    logarithm = np.log(ratio / 2) + np.euler_gamma
    # The two terms cancel near 0, where their series does not.
    series = ratio**2 / 4 * (1 - logarithm) + ratio**4 / 64 * (1.5 - logarithm)
    return np.where(ratio < 0.01, series, k0(ratio) + logarithm)


@lru_cache(64)
def _table(family: Family, length: float, exponent: float, reach: float | None) -> Array:
    pieces = 2**PIECE_BITS
    across = np.array([0.0, 0.25, 0.75, 1.0])
    octave, piece = np.divmod(np.arange(_OCTAVES * pieces), pieces)
    squared = 2.0 ** (octave[:, None] + LOWEST_OCTAVE) * (1 + (piece[:, None] + across) / pieces)
    values = _shape(family, length, exponent, reach, np.sqrt(squared))
    values[0] = 0.0
    return np.ascontiguousarray(np.linalg.solve(np.vander(across, increasing=True), values.T).T)
