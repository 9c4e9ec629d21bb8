"""The harmonic covariance that makes the stations most likely."""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree

from isogal.base.arrays import Array
from isogal.potential_field.harmonic.cells import Means, Quadtree, Square
from isogal.potential_field.harmonic.covariance import Collocation, HarmonicCovariance

# Up to this many means are fitted together. Of more, _PATCHES places with their surroundings are.
_ALL_AT_ONCE = 700
_PATCHES = 8
_PATCH_CENTRE = 80
# Layers at most this factor apart give a spectrum without visible ripple.
_LAYER_RATIO = 3.0
# The variance grows as d to a power. Real anomalies have 1 to 2, and a few deep bodies give less than 0.
_POWERS = (-3.0, 2.5)


def _patches(tree: Quadtree, finest: KDTree) -> list[tuple[Means, float]]:
    """Means, with the height of the ground that their layers lie under."""
    cells = tree.levels[0]
    if len(cells) <= _ALL_AT_ONCE:
        return [(cells, float(cells.ground.min()))]
    # The cells are in Z order, so even steps through them spread over the survey as the stations do.
    centres = cells.points[:2, ((np.arange(_PATCHES) + 0.5) * len(cells) / _PATCHES).astype(int)].T
    distances, members = finest.query(centres, _PATCH_CENTRE, p=np.inf)
    return [
        (tree.seen_from(Square(east, north, half), opening=1.0), float(cells.ground[rows].min()))
        for (east, north), half, rows in zip(centres, distances[:, -1], members, strict=True)
    ]


def fit_covariance(tree: Quadtree) -> HarmonicCovariance:
    """By restricted maximum likelihood."""
    cells = tree.levels[0]
    finest = KDTree(cells.points[:2].T, balanced_tree=False)
    sample = finest.data[:: max(len(cells) // 2000, 1)]
    spacing = float(np.median(finest.query(sample, 2)[0][:, 1])) if len(cells) > 1 else tree.extent
    # Shallower masses would put a spike under each station.
    shallowest = max(2 * spacing, 4 * tree.resolution)
    deepest = max(2 * tree.extent, 4 * shallowest)
    layers = 1 + math.ceil(math.log(deepest / shallowest, _LAYER_RATIO))
    patches = _patches(tree, finest)
    count = sum(len(means) for means, _ in patches)

    def covariance(parameters: Array) -> HarmonicCovariance:
        log_depth, power, log_variance, log_noise = parameters
        depths = np.geomspace(math.exp(log_depth), deepest, layers)
        return HarmonicCovariance(depths, math.exp(log_variance) * (depths / depths[0]) ** power, math.exp(log_noise))

    def solved(parameters: Array) -> list[Collocation]:
        return [Collocation(covariance(parameters), means, ground) for means, ground in patches]

    def deviance(parameters: Array) -> float:
        return sum(patch.deviance for patch in solved(parameters)) / count

    total = math.log(float(cells.values.var()) + 1e-12)

    def start_at(depth: float) -> Array:
        """With the variances scaled so that the residuals have the size that they should."""
        parameters = np.array([math.log(depth), 1.0, total, total - 4])
        parameters[2:] += math.log(sum(patch.misfit for patch in solved(parameters)) / count + 1e-9)
        return parameters

    start = min(map(start_at, np.geomspace(shallowest, deepest / 4, 4)), key=deviance)
    bounds = [(math.log(shallowest), math.log(deepest / 2)), _POWERS, (total - 25, total + 12), (total - 25, total + 2)]
    options = {"eps": 1e-3, "ftol": 1e-5, "maxiter": 40}
    return covariance(minimize(deviance, start, method="L-BFGS-B", bounds=bounds, options=options).x)
