"""Prediction from several variograms, each weighted by how well it explains the target's own neighbours."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from math import gamma, pi
from typing import Any, NamedTuple, NewType

import numpy as np

from isogal.base.arrays import Array
from isogal.base.parallel import map_threads
from isogal.interpolation.kdtree import Tree
from isogal.interpolation.kriging import solve
from isogal.interpolation.neighbours import NUGGET_SHARE, Search, gather, nearest_distance
from isogal.interpolation.variograms import Variogram

_BATCH = 2048
# The constants below were tuned by cross-validation on the Clear Lake, Southern Africa and New Mexico surveys.
# A neighbour's weight is exp(−rank / this): in the choice among variograms, and in the local variance.
_RANKS_FOR_FIT, _RANKS_FOR_SCALE = 24.0, 9.0
# The local scale comes from |misfit|^1.5, which suits heavy tails. This is its mean for a normal distribution.
_NORMAL_MOMENT = 2**0.75 * gamma(1.25) / pi**0.5
# The exponent on each variogram's likelihood. Below 1, it keeps one variogram from taking all the weight.
_LIKELIHOOD_EXPONENT = 0.8


# A `VariogramEnsemble` as `to_json` gives it. Only `from_json` reads it.
EnsembleJson = NewType("EnsembleJson", dict[str, Any])


@dataclass(frozen=True)
class VariogramEnsemble:
    """All that a prediction needs besides the stations."""

    variograms: tuple[Variogram, ...]
    search: Search
    # Whether the variance follows the neighbours' misfits, or is the formal one.
    adaptive: bool = True
    # Factors on the standard deviation, at these distances from the nearest station.
    distances: tuple[float, ...] = (1.0,)
    factors: tuple[float, ...] = (1.0,)

    def to_json(self) -> EnsembleJson:
        return EnsembleJson(asdict(self))

    @classmethod
    def from_json(cls, data: EnsembleJson) -> "VariogramEnsemble":
        variograms = tuple(Variogram(**variogram) for variogram in data["variograms"])
        return cls(variograms, Search(**data["search"]), data["adaptive"], (*data["distances"],), (*data["factors"],))


class Estimate(NamedTuple):
    values: Array
    # The standard deviation of a new, error-free station: with the nugget, and without stated errors.
    sigma: Array
    nearest: Array


class KrigingResult(NamedTuple):
    """The prediction with one variogram. Each array has one value for each target."""

    values: Array
    variance: Array
    # The size of the neighbours' misfits against what the variogram expects, and their log-likelihood.
    scale: Array
    likelihood: Array


class Neighbourhoods:
    """The neighbours of some targets, gathered once to be kriged with any variogram."""

    def __init__(
        self,
        tree: Tree,
        targets: Array,
        search: Search,
        own: Array | None = None,
        exclusion_radius: Array | float = 0.0,
    ) -> None:
        self._found = gather(tree, targets, search, own, exclusion_radius)
        self._count = len(targets)
        self.nearest = nearest_distance(self._found)[: self._count]
        present = self._found[:, NUGGET_SHARE, 1:] > 0
        rank = np.arange(present.shape[1])[:, None]
        self._weights = [present * np.exp(-rank / ranks) for ranks in (_RANKS_FOR_FIT, _RANKS_FOR_SCALE)]
        self._totals = [weights.sum(axis=1).ravel() for weights in self._weights]

    def krige(self, variogram: Variogram) -> KrigingResult:
        solution = solve(self._found, variogram)
        sizes = np.abs(solution.misfits)
        sizes *= np.sqrt(sizes)
        # The small prior keeps a scale where the neighbours are few, or all equal.
        wide, near = (
            ((_sum(weights, sizes) / _NORMAL_MOMENT + 0.003) / (total + 0.003)) ** (2 / 3)
            for weights, total in zip(self._weights, self._totals, strict=True)
        )
        likelihood = -_sum(self._weights[0], np.log(solution.deviations)) - self._totals[0] * np.log(wide)
        near = np.where(self._totals[1] > 0, near, 1.0)
        if variogram.reach:
            # Far from data, a local scale below 1 returns to 1.
            near[: self._count] += np.maximum(1 - near[: self._count], 0) / (
                1 + (2 * variogram.reach / (self.nearest + 1e-3)) ** 2
            )
        fields = solution.values, solution.variance + variogram.nugget, near, likelihood
        return KrigingResult(*(field[: self._count] for field in fields))


def _sum(weights: Array, terms: Array) -> Array:
    return np.einsum("bnl,bnl->bl", weights, terms).ravel()


def combine(results: Sequence[KrigingResult]) -> tuple[Array, Array]:
    """The mean and the variance of the mixture."""
    values, variance, scale, likelihood = (np.array(field) for field in zip(*results, strict=True))
    weights = np.exp(_LIKELIHOOD_EXPONENT * (likelihood - likelihood.max(axis=0)))
    weights /= weights.sum(axis=0)
    mean = values[0] + (weights * (values - values[0])).sum(axis=0)
    return mean, (weights * (variance * scale**2 + (values - mean) ** 2)).sum(axis=0)


def predict(
    tree: Tree,
    model: VariogramEnsemble,
    targets: Array,
    own: Array | None = None,
    advance: Callable[[int], None] | None = None,
) -> Estimate:
    """Predict at Earth-centred targets, each without its `own` site. NaN where there is no neighbour."""
    estimate = Estimate(*np.empty((3, len(targets))))

    def work(start: int) -> None:
        rows = slice(start, start + _BATCH)
        around = Neighbourhoods(tree, targets[rows], model.search, None if own is None else own[rows])
        results = [around.krige(variogram) for variogram in model.variograms]
        values, variance = combine(results) if model.adaptive else results[0][:2]
        factor = np.interp(np.log(around.nearest + 1e-3), np.log(model.distances), model.factors)
        unseen = np.where(np.isfinite(around.nearest), 0.0, np.nan)
        estimate.values[rows] = values + unseen
        estimate.sigma[rows] = factor * np.sqrt(variance) + unseen
        estimate.nearest[rows] = around.nearest
        if advance:
            advance(len(values))

    map_threads(work, range(0, len(targets), _BATCH))
    return estimate
