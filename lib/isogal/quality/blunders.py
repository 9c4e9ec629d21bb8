"""Blunders, found by leave-one-out.

A blunder spoils its neighbours' residuals too. So each round excludes only the worst station of a neighbourhood,
and looks at the others again without it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from isogal.base.arrays import Array
from isogal.gridding.ensemble import Estimate
from isogal.gridding.interpolator import Advance, Interpolator

_ROUNDS = 15
# Of sites: those among which only the worst goes in a round, and those whose residuals are then renewed.
_RIVALS, _RENEWED = 8, 32


@dataclass(frozen=True)
class Limit:
    """A residual is too large beyond both `fixed` and `deviations` of its standard deviations."""

    fixed: float
    deviations: float = 0.0


class BlunderSearch:
    """`values` is NaN for stations that are out already."""

    def __init__(self, values: Array, noise: Array, limit: Limit) -> None:
        self.values, self.noise, self.limit = values, noise, limit
        self.excluded = np.zeros(len(values), bool)
        self._index: KDTree | None = None

    @property
    def remaining(self) -> Array:
        return np.where(self.excluded, np.nan, self.values)

    def run(self, fitted: Interpolator, advance: Advance = None, eager: bool = False) -> Estimate:
        """Update `excluded`, and return the leave-one-out estimate of every station from those that remain.

        Two blunders side by side pass for rough ground. An `eager` run takes out large residuals on half the
        evidence, which unmasks them. A later run brings back the stations that were sound.
        """
        estimate = fitted.with_values(self.remaining).leave_one_out(advance=advance)
        pardoned = np.zeros(len(self.values), bool)
        for _ in range(_ROUNDS):
            score, beyond = self._judge(estimate, eager)
            suspects = np.flatnonzero(beyond & ~self.excluded)
            # A station that went in the company of a worse one comes back, but only once, so that the rounds end.
            cleared = np.flatnonzero(self.excluded & ~beyond & ~pardoned)
            if not len(suspects) and not len(cleared):
                break
            worst = self._worst(fitted, suspects, score)
            self.excluded[worst], self.excluded[cleared], pardoned[cleared] = True, False, True
            touched = np.zeros(len(fitted.sites.points), bool)
            touched[self._around(fitted, np.concatenate([worst, cleared]), _RENEWED)] = True
            touched[fitted.sites.site[suspects]] = True
            rows = fitted.sites.order[touched[fitted.sites.site[fitted.sites.order]]]
            for field, renewed in zip(estimate, fitted.with_values(self.remaining).leave_one_out(rows), strict=True):
                field[rows] = renewed
        return estimate

    def _judge(self, estimate: Estimate, eager: bool = False) -> tuple[Array, Array]:
        """Each residual in standard deviations, and whether it is beyond the limit."""
        size, sigma = np.abs(estimate.values - self.values), np.sqrt(estimate.sigma**2 + self.noise) + 1e-12
        fixed, local = self.limit.fixed, self.limit.deviations * sigma
        beyond = size > np.maximum(fixed, local)
        return size / sigma, beyond | (size > np.maximum(2.5 * fixed, local / 2)) if eager else beyond

    def _around(self, fitted: Interpolator, rows: Array, count: int) -> Array:
        """The sites nearest to these stations."""
        if self._index is None:
            self._index = KDTree(fitted.sites.points, 32, compact_nodes=False, balanced_tree=False, copy_data=True)
        ranks = np.arange(1, min(count + 1, self._index.n) + 1)
        return self._index.query(fitted.sites.stations[rows], ranks)[1].reshape(len(rows), len(ranks))

    def _worst(self, fitted: Interpolator, suspects: Array, score: Array) -> Array:
        """Suspects with no worse one among their nearest sites, and none that has them among its own."""
        around, site = self._around(fitted, suspects, _RIVALS), fitted.sites.site[suspects]
        held, spread = np.zeros((2, len(fitted.sites.points)))
        np.maximum.at(held, site, score[suspects])
        np.maximum.at(spread, around, score[suspects, None])
        return suspects[score[suspects] >= np.maximum(held[around].max(axis=1), spread[site])]
