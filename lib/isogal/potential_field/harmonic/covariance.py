"""The covariance of gravity over layers of random point masses, and collocation with it.

Over one layer, two places r apart at heights z and z′ have a covariance proportional to Z / (r² + Z²)^1.5, with
Z = d + z + z′. It is harmonic in both places, and its masses lie d / 2 under height 0. Layers whose d rise
geometrically, with variances that follow a power of d, give the power-law spectrum of real anomalies.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from isogal.base.arrays import Array
from isogal.base.jit import kernel
from isogal.potential_field.harmonic.cells import Means

# A layer's field is continued down to this share of d under height 0, half way to its masses, and is constant below.
FLOOR = 0.25
# Keeps the matrix positive definite in double precision, as a share of the variance.
_JITTER = 1e-11
_FEWEST_FOR_A_TREND = 10


@dataclass(frozen=True)
class HarmonicCovariance:
    """Each layer's d in metres, rising, and its variance at height 0. `noise` is a station's unstated variance."""

    depths: Array
    variances: Array
    noise: float

    def down_to(self, depth: float) -> "HarmonicCovariance":
        """Without the layers whose d is larger. The first always stays."""
        count = max(int(np.searchsorted(self.depths, depth)), 1)
        return HarmonicCovariance(self.depths[:count], self.variances[:count], self.noise)

    def over_masses(self, height: Array, scatter: Array | float = 0.0) -> Array:
        """Heights above each layer's masses, as [layer, place].

        The mean of stations that are scattered by ρ is smoother than the field at their centre, much as the field
        higher up is. It is raised by ρ² / d where ρ is small and by ρ / 2 where it is large, which fit best.
        """
        depths = self.depths[:, None]
        return np.maximum(height, -FLOOR * depths) + depths / 2 + scatter / np.sqrt(depths**2 + 4 * scatter)

    def error_variance(self, means: Means) -> Array:
        """The stations' errors, what the raising leaves unexplained, and detail that few stations do not cancel."""
        ratio = means.scatter[:, None] / self.depths**2
        unexplained = 1.5 * ratio**2 / (1 + 2.5 * ratio) ** 3
        sampling = means.noise_share[:, None] * (ratio / (1 + ratio)) ** 2
        detail = (unexplained + sampling + _JITTER) @ self.variances
        return means.error_variance + self.noise * means.noise_share + detail


class Collocation:
    """The field that some means imply: layers under the height `ground`, and a plane that holds at all heights."""

    def __init__(self, covariance: HarmonicCovariance, means: Means, ground: float) -> None:
        self.covariance = covariance
        self._origin = np.array([*means.points[:2].mean(axis=1), ground])[:, None]
        self._points = np.ascontiguousarray(means.points - self._origin)
        # The plane tilts only in the directions in which the stations spread.
        spreads, directions = np.linalg.eigh(self._points[:2] @ self._points[:2].T / len(means))
        wide = (spreads > 0.01 * spreads.max()) & (len(means) >= _FEWEST_FOR_A_TREND)
        axes = directions[:, wide] / np.sqrt(spreads[wide])
        design = np.column_stack([np.ones(len(means)), self._points[:2].T @ axes, means.values])

        self._above = covariance.over_masses(self._points[2], means.scatter)
        self._strengths = covariance.variances * covariance.depths**2
        matrix = _lower_triangle(self._points, self._above, self._strengths)
        matrix[np.diag_indices(len(means))] += covariance.error_variance(means)
        self._factor = np.linalg.cholesky(matrix)
        whitened = solve_triangular(self._factor, design, lower=True, check_finite=False)
        self._normal = whitened[:, :-1].T @ whitened[:, :-1]
        plane = np.linalg.solve(self._normal, whitened[:, :-1].T @ whitened[:, -1])
        self._level = plane[0]
        self._slope = axes @ plane[1:]
        self._residual = whitened[:, -1] - whitened[:, :-1] @ plane

    @property
    def misfit(self) -> float:
        """The sum of the squared whitened residuals."""
        return float(self._residual @ self._residual)

    @property
    def deviance(self) -> float:
        """−2 log of the restricted likelihood, but for a constant."""
        return self.misfit + float(2 * np.log(np.diag(self._factor)).sum() + np.linalg.slogdet(self._normal)[1])

    def at(self, targets: Array) -> Array:
        """The field and its derivatives to the east, north and down, as [quantity, target], from [axis, target]."""
        weights = solve_triangular(self._factor, self._residual, lower=True, trans="T", check_finite=False)
        local = np.ascontiguousarray(targets - self._origin)
        above = self.covariance.over_masses(local[2])
        result = _field(self._points, self._above, weights, local, above, self._strengths)
        result[0] += self._level + self._slope @ local[:2]
        result[1:3] += self._slope[:, None]
        return result


@kernel(fast=True)
def _lower_triangle(points: Array, heights: Array, strengths: Array) -> Array:
    east, north = points[0], points[1]
    matrix = np.zeros((len(east), len(east)))
    for layer in range(len(strengths)):
        above = heights[layer]
        strength = strengths[layer]
        for first in range(len(east)):
            row = matrix[first]
            x, y, z = east[first], north[first], above[first]
            for second in range(first + 1):
                vertical = z + above[second]
                squared = (x - east[second]) ** 2 + (y - north[second]) ** 2 + vertical**2
                row[second] += strength * vertical / (squared * math.sqrt(squared))
    return matrix


@kernel(fast=True)
def _field(
    points: Array, heights: Array, weights: Array, targets: Array, target_heights: Array, strengths: Array
) -> Array:
    east, north = points[0], points[1]
    result = np.zeros((4, targets.shape[1]))
    for layer in range(len(strengths)):
        above = heights[layer]
        for target in range(targets.shape[1]):
            x, y = targets[0, target], targets[1, target]
            z = target_heights[layer, target]
            value = to_east = to_north = down = 0.0
            for point in range(len(east)):
                across, along, vertical = x - east[point], y - north[point], z + above[point]
                inverse = 1 / (across**2 + along**2 + vertical**2)
                cubed = weights[point] * inverse * math.sqrt(inverse)
                slope = 3 * vertical * cubed * inverse
                value += vertical * cubed
                to_east -= across * slope
                to_north -= along * slope
                down += vertical * slope - cubed
            for quantity, total in enumerate((value, to_east, to_north, down)):
                result[quantity, target] += strengths[layer] * total
    return result
