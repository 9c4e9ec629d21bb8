"""How well stations are predicted that the interpolation has not seen."""

from typing import Any

import numpy as np

from isogal.base.arrays import Array
from isogal.gridding.interpolator import Interpolator
from isogal.quality.screening import cells

_FOLDS, _TESTED = 5, 20_000


def statistics(residuals: Array, sigma: Array | None = None) -> dict[str, Any]:
    """Count, mean, RMS, mean absolute and largest residual, and the share within two sigma. None without any."""
    known = np.isfinite(residuals)
    residuals, sizes = residuals[known], np.abs(residuals[known])
    result: dict[str, Any] = dict.fromkeys(("count", "mean", "rms", "mean_absolute", "largest", "within_two_sigma"))
    result["count"] = len(sizes)
    if len(sizes):
        figures = residuals.mean(), np.sqrt(np.mean(sizes**2)), sizes.mean(), sizes.max()
        # Rounded, since a sum depends on the order of its terms in the last bits.
        result |= zip(("mean", "rms", "mean_absolute", "largest"), np.round(figures, 6).tolist(), strict=True)
        if sigma is not None:
            result["within_two_sigma"] = float(np.mean(sizes <= 2 * sigma[known] + 1e-9))
    return result


def at_stations(fitted: Interpolator, rows: Array, values: Array, noise: Array) -> tuple[Array, Array]:
    """Predicted less observed at stations that `fitted` does not hold, and the standard deviation of that."""
    estimate = fitted.predict(fitted.sites.stations[rows])
    return estimate.values - values[rows], np.sqrt(estimate.sigma**2 + noise[rows])


def blocked(fitted: Interpolator, longitude: Array, latitude: Array, noise: Array, size: float) -> dict[str, Any]:
    """Five-fold cross-validation in which whole blocks are held out, `size` metres on a side."""
    sites, values = fitted.sites, fitted.values
    # A site goes with its first station, so that no block parts two twins.
    first = sites.order[np.unique(sites.site[sites.order], return_index=True)[1]]
    block = np.unique(cells(longitude[first], latitude[first], size)[0], return_inverse=True)[1]
    fold = (np.random.default_rng(0).permutation(block.max() + 1) % _FOLDS)[block][sites.site]
    tested = sites.order[np.isfinite(values[sites.order])]
    tested = tested[:: -(-len(tested) // _TESTED)]
    results = [(np.empty(0), np.empty(0))]
    for number in np.unique(fold[tested]):
        others = np.where(fold == number, np.nan, values)
        if np.isfinite(others).any():
            results.append(at_stations(fitted.with_values(others), tested[fold[tested] == number], values, noise))
    residuals, sigma = (np.concatenate(part) for part in zip(*results, strict=True))
    return statistics(residuals, sigma) | {"block_size": size}
