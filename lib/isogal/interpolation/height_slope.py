"""The slope of the values against height, from place to place.

A Bouguer anomaly follows the relief wherever the rock's density is not that of the reduction. Kriging misses that
part by the slope times its miss of the height. The solver gives each neighbour's misfit in value and in height, and
these are uncorrelated from neighbour to neighbour. Their regression is thus the generalized least-squares slope of the
neighbourhood, which is drawn towards the survey's: kriging with an external drift whose coefficient has a prior.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from isogal.base.arrays import Array
from isogal.base.jit import kernel

# Misfits are weighted as Student's t with these degrees of freedom, so that a blunder does not set the slope.
_DEGREES_OF_FREEDOM = 4.0
_MEAN_ABSOLUTE_OF_NORMAL = 0.7979
_ROUNDS = 2
# Ground is flat under this share of the relief of the survey's most rugged neighbourhoods.
_FLAT_SHARE = 0.005


@dataclass(frozen=True)
class HeightSlope:
    """The slope's mean over a survey, and its standard deviation from place to place, in the values' unit a metre."""

    mean: float
    spread: float
    # In metres. A neighbourhood with no more relief than this is flat, and is kriged without heights.
    least_relief: float = 0.0
    # The share by which it lowered the mean absolute error of held-out stations where there is relief.
    gain: float = 0.0


class LocalSlopes(NamedTuple):
    """One value for each lane."""

    slope: Array
    variance: Array
    # What the slope's departure from the mean, and its freedom to depart, take from the log-likelihood.
    penalty: Array


def remove_local_slopes(
    misfits: Array, height_misfits: Array, weights: Array, rugged: Array, prior: HeightSlope
) -> LocalSlopes:
    """Fit each `rugged` lane's slope, and take its part out of `misfits`.

    `rugged` is [block, lane], and the other arrays [block, neighbour, lane]. An absent neighbour has a weight of 0.
    """
    mean = prior.mean * rugged
    prior_variance = prior.spread**2 * rugged
    departure, information = np.zeros((2, *rugged.shape))
    _fit(misfits, height_misfits, weights, mean, prior_variance, departure, information)
    narrowing = 1 + information * prior_variance
    penalty = (departure**2 / (prior_variance + 1e-300) + np.log(narrowing)) / 2
    return LocalSlopes((mean + departure).ravel(), (prior_variance / narrowing).ravel(), penalty.ravel())


@kernel(fast=True)
def _fit(
    misfits: Array,
    height_misfits: Array,
    weights: Array,
    mean: Array,
    prior_variance: Array,
    departure: Array,
    information: Array,
) -> None:
    blocks, size, lanes = misfits.shape
    values = np.empty((size, lanes))
    heights = np.empty((size, lanes))
    scale = np.empty(lanes)
    count = np.empty(lanes)
    product = np.empty(lanes)
    for block in range(blocks):
        change = departure[block]
        square = information[block]
        count[:] = 1e-9
        for row in range(size):
            for lane in range(lanes):
                heights[row, lane] = height_misfits[block, row, lane]
                values[row, lane] = misfits[block, row, lane] - mean[block, lane] * heights[row, lane]
                count[lane] += weights[block, row, lane]
        for _ in range(_ROUNDS):
            scale[:] = 1e-9
            for row in range(size):
                for lane in range(lanes):
                    scale[lane] += weights[block, row, lane] * abs(
                        values[row, lane] - change[lane] * heights[row, lane]
                    )
            for lane in range(lanes):
                scale[lane] = _DEGREES_OF_FREEDOM * (scale[lane] / count[lane] / _MEAN_ABSOLUTE_OF_NORMAL) ** 2
                square[lane] = 0.0
                product[lane] = 0.0
            for row in range(size):
                for lane in range(lanes):
                    left = values[row, lane] - change[lane] * heights[row, lane]
                    weighted = heights[row, lane] * (_DEGREES_OF_FREEDOM + 1) / (scale[lane] + left * left)
                    weighted *= weights[block, row, lane] * size / count[lane]
                    square[lane] += weighted * heights[row, lane]
                    product[lane] += weighted * values[row, lane]
            for lane in range(lanes):
                freedom = prior_variance[block, lane]
                change[lane] = product[lane] * freedom / (1 + square[lane] * freedom)
        for row in range(size):
            for lane in range(lanes):
                misfits[block, row, lane] = values[row, lane] - change[lane] * heights[row, lane]


def common_slope(misses: Array, height_misses: Array, variance: Array, instrument: Array) -> tuple[float, Array]:
    """The robust slope that leaves `misses` uncorrelated with `instrument`, and each station's part in its error.

    `variance` is that of each miss. With `height_misses` as the instrument, this is weighted least squares.
    """
    slope = 0.0
    for _ in range(12):
        left = misses - slope * height_misses
        size = np.median(left**2 / variance) / 0.55 + 1e-30
        expected = size * variance
        weights = instrument / (expected + left**2 / _DEGREES_OF_FREEDOM)
        slope = float(np.sum(weights * misses) / (np.sum(weights * height_misses) + 1e-300))
    # A large miss loses weight as it grows, so it holds the slope less firmly than its weight says.
    firmness = 2 * expected / (expected + left**2 / _DEGREES_OF_FREEDOM) - 1
    return slope, weights * left / (np.sum(weights * height_misses * firmness) + 1e-300)


def flat_limit(relief: Array, misses: Array, steepest: float) -> float:
    """The relief in metres up to which a neighbourhood is flat: no believable slope would change its prediction."""
    return float(max(_FLAT_SHARE * np.quantile(relief, 0.99), np.median(np.abs(misses)) / steepest / 2, 1e-3))


def filled_heights(points: Array, heights: Array) -> Array | None:
    """The heights, with that of the nearest other station where one is missing. None if there are none."""
    known = np.isfinite(heights)
    if not known.any():
        return None
    if known.all():
        return heights
    # Sorted, so that ties are broken alike in any order of the rows.
    donors = np.flatnonzero(known)[np.lexsort([heights[known], *points[known].T])]
    filled = heights.copy()
    filled[~known] = heights[donors[KDTree(points[donors], balanced_tree=False).query(points[~known])[1]]]
    return filled
