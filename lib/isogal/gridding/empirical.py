"""The empirical semivariogram."""

from typing import NamedTuple

import numpy as np

from isogal.base.arrays import Array
from isogal.gridding.sites import Sites

_PAIRS, _BINS_PER_DECADE = 200_000, 6


class Empirical(NamedTuple):
    """For each bin of distance. `noise` is the part of the semivariance that the stated errors explain."""

    distance: Array
    semivariance: Array
    noise: Array
    pairs: Array


def empirical_variogram(sites: Sites) -> Empirical:
    """Of the loaded sites, by Cressie and Hawkins's estimator, which a few blunders do not upset."""
    present, random = np.flatnonzero(np.isfinite(sites.values)), np.random.default_rng(0)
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
    terms = distance, roots, (sites.noise[one] + sites.noise[other]) / 2
    lag, root, noise = (np.bincount(bins, term)[full] / counts[full] for term in terms)
    return Empirical(lag, root**4 / (0.457 + 0.494 / counts[full]) / 2, noise, counts[full])
