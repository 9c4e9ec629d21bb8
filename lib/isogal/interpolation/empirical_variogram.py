"""The empirical semivariogram."""

from typing import NamedTuple

import numpy as np

from isogal.base.arrays import Array
from isogal.interpolation.sites import Sites

_PAIRS = 200_000
_BINS_PER_DECADE = 6


class Empirical(NamedTuple):
    """For each bin of distance. `error_variance` is the part of the semivariance that the stated errors explain."""

    distance: Array
    semivariance: Array
    error_variance: Array
    pairs: Array


def empirical_variogram(sites: Sites) -> Empirical:
    """Of the loaded sites, by Cressie and Hawkins's estimator, which a few blunders do not upset."""
    present = np.flatnonzero(np.isfinite(sites.values))
    random = np.random.default_rng(0)
    # Sites follow a space-filling curve, so steps of every size along it give pairs at every distance.
    start = random.integers(len(present), size=min(_PAIRS, 40 * len(present)))
    end = start + (len(present) ** random.random(len(start))).astype(int)
    pairs = np.unique((start * len(present) + end)[end < len(present)])
    one, other = present[pairs // len(present)], present[pairs % len(present)]
    distance = np.maximum(np.linalg.norm(sites.points[one] - sites.points[other], axis=1), 0.01)
    bins = np.floor(_BINS_PER_DECADE * np.log10(100 * distance)).astype(int)
    counts = np.bincount(bins)
    full = counts >= min(30, max(len(pairs) // 20, 3))
    roots = np.sqrt(np.abs(sites.values[one] - sites.values[other]))
    terms = distance, roots, (sites.error_variance[one] + sites.error_variance[other]) / 2
    lag, root, error_variance = (np.bincount(bins, term)[full] / counts[full] for term in terms)
    return Empirical(lag, root**4 / (0.457 + 0.494 / counts[full]) / 2, error_variance, counts[full])
