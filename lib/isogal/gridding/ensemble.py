"""Prediction from several variograms, each weighted by how well it explains the target's own neighbours."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from math import gamma, pi
from typing import Any, NamedTuple

import numpy as np

from isogal.base.arrays import Array
from isogal.base.parallel import map_threads
from isogal.gridding.neighbours import WHITE, Search, gather, nearest_distance
from isogal.gridding.solver import solve
from isogal.gridding.tree import Tree
from isogal.gridding.variograms import Variogram

_BATCH = 2048
# A neighbour's say falls by e over this many ranks. Roughness changes over shorter distances than grain does.
_RANKS_FOR_FIT, _RANKS_FOR_SCALE = 24.0, 9.0
# Misfits count to the power 1.5, as their tails are heavier than normal. This is that moment of a normal one.
_NORMAL_MOMENT = 2**0.75 * gamma(1.25) / pi**0.5
# Less than 1, since no member is the truth.
_TRUST = 0.8


@dataclass(frozen=True)
class Model:
    """All that a prediction needs besides the stations."""

    members: tuple[Variogram, ...]
    search: Search
    # Whether the variance follows the neighbours' misfits, or is the formal one.
    adaptive: bool = True
    # Factors on the standard deviation, at these distances from the nearest station.
    distances: tuple[float, ...] = (1.0,)
    factors: tuple[float, ...] = (1.0,)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Model":
        members = tuple(Variogram(**member) for member in data["members"])
        return cls(members, Search(**data["search"]), data["adaptive"], (*data["distances"],), (*data["factors"],))


class Estimate(NamedTuple):
    values: Array
    # Of a new, error-free station: the nugget is inside, and stated errors are not.
    sigma: Array
    nearest: Array


class Opinion(NamedTuple):
    """What one variogram makes of each target."""

    values: Array
    variance: Array
    # The size of the neighbours' misfits against what the variogram expects, and their log-likelihood.
    scale: Array
    likelihood: Array


class Neighbourhoods:
    """The neighbours of some targets, ready to be put to any variogram."""

    def __init__(
        self, tree: Tree, targets: Array, search: Search, own: Array | None = None, blind: Array | float = 0.0
    ) -> None:
        self._found, self._count = gather(tree, targets, search, own, blind), len(targets)
        self.nearest = nearest_distance(self._found)[: self._count]
        present = self._found[:, WHITE, 1:] > 0
        rank = np.arange(present.shape[1])[:, None]
        self._weights = [present * np.exp(-rank / ranks) for ranks in (_RANKS_FOR_FIT, _RANKS_FOR_SCALE)]
        self._totals = [weights.sum(axis=1).ravel() for weights in self._weights]

    def consult(self, variogram: Variogram) -> Opinion:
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
            # Smooth ground at the edge of the data promises nothing far beyond it.
            near[: self._count] += np.maximum(1 - near[: self._count], 0) / (
                1 + (2 * variogram.reach / (self.nearest + 1e-3)) ** 2
            )
        fields = solution.values, solution.variance + variogram.nugget, near, likelihood
        return Opinion(*(field[: self._count] for field in fields))


def _sum(weights: Array, terms: Array) -> Array:
    return np.einsum("bnl,bnl->bl", weights, terms).ravel()


def combine(opinions: Sequence[Opinion]) -> tuple[Array, Array]:
    """The mean and the variance of the mixture."""
    values, variance, scale, likelihood = (np.array(field) for field in zip(*opinions, strict=True))
    weights = np.exp(_TRUST * (likelihood - likelihood.max(axis=0)))
    weights /= weights.sum(axis=0)
    mean = values[0] + (weights * (values - values[0])).sum(axis=0)
    return mean, (weights * (variance * scale**2 + (values - mean) ** 2)).sum(axis=0)


def predict(
    tree: Tree, model: Model, targets: Array, own: Array | None = None, advance: Callable[[int], None] | None = None
) -> Estimate:
    """At Earth-centred targets, on all cores, each without its `own` station. NaN where no station is in sight."""
    result = Estimate(*np.empty((3, len(targets))))

    def work(start: int) -> None:
        rows = slice(start, start + _BATCH)
        around = Neighbourhoods(tree, targets[rows], model.search, None if own is None else own[rows])
        opinions = [around.consult(member) for member in model.members]
        values, variance = combine(opinions) if model.adaptive else opinions[0][:2]
        factor = np.interp(np.log(around.nearest + 1e-3), np.log(model.distances), model.factors)
        unseen = np.where(np.isfinite(around.nearest), 0.0, np.nan)
        result.values[rows], result.sigma[rows] = values + unseen, factor * np.sqrt(variance) + unseen
        result.nearest[rows] = around.nearest
        if advance:
            advance(len(values))

    map_threads(work, range(0, len(targets), _BATCH))
    return result
