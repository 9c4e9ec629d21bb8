"""Blunders, found by leave-one-out.

A blunder spoils its neighbours' residuals too. So each round excludes only the worst station of a neighbourhood,
and looks at the others again without it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from isogal.base.arrays import Array
from isogal.interpolation.ensemble import Estimate
from isogal.interpolation.interpolator import Advance, Interpolator
from isogal.interpolation.neighbours import Search
from isogal.stages.assess.precision import floors_by_source

_ROUNDS = 15
# A round excludes only the worst of _RIVALS neighbouring sites, and predicts the _RENEWED nearest again.
_RIVALS, _RENEWED = 8, 32
# So few neighbours tell which residuals are large, in much less time. They are too few to judge by, because
# among them a second blunder would widen the standard deviation enough to hide both.
_SCREENING = Search(10, widening=0.016)


@dataclass(frozen=True)
class Limit:
    """A residual is too large beyond both `fixed` and `deviations` of its standard deviations.

    `fixed` is in mGal. If it is None, it follows the precision of each source.
    """

    fixed: float | None
    deviations: float = 0.0


class BlunderSearch:
    """The state of the search. Arrays are by station, and `values` is NaN for those that are excluded already."""

    def __init__(self, values: Array, error_variance: Array, source: Array, limit: Limit) -> None:
        self.values = values
        self.error_variance = error_variance
        self.limit = limit
        self.source = source
        self.floor = np.full(len(values), np.inf if limit.fixed is None else limit.fixed)
        self.excluded = np.zeros(len(values), bool)
        self._index: KDTree | None = None

    @property
    def remaining(self) -> Array:
        return np.where(self.excluded, np.nan, self.values)

    def run(self, fitted: Interpolator, advance: Advance = None, eager: bool = False) -> Estimate:
        """Update `excluded`, and return the leave-one-out estimate of every station from those that remain.

        Two adjacent blunders inflate each other's standard deviation. An `eager` run therefore also excludes large
        residuals beyond half the local limit. A later run brings back the stations that were sound.
        """
        first = fitted.with_values(self.remaining)
        if eager:
            first.model = replace(first.model, search=_SCREENING)
        estimate = first.leave_one_out(advance=advance)
        if self.limit.fixed is None:
            self.floor = floors_by_source(estimate.values - self.remaining, estimate.nearest, self.source)
        if eager:
            self._renew(fitted, estimate, fitted.sites.site[np.abs(estimate.values - self.values) > self.floor / 2])
        return self._settle(fitted, estimate, eager)

    def withdraw(self, rows: Array, fitted: Interpolator, estimate: Estimate) -> None:
        """Take out stations that are wrong for another reason, and test those around them again, in `estimate`."""
        self.values = self.values.copy()
        self.values[rows] = np.nan
        self.excluded[rows] = False
        # The nearest sites of a dense group are its own, so the stations that it spoiled are looked for further out.
        near = self._around(fitted, rows[:: -(-len(rows) // 64)], len(rows) + _RENEWED)
        self._renew(fitted, estimate, np.union1d(near, self._around(fitted, rows, _RENEWED)))
        self._settle(fitted, estimate, eager=False)

    def _settle(self, fitted: Interpolator, estimate: Estimate, eager: bool) -> Estimate:
        pardoned = np.zeros(len(self.values), bool)
        for _ in range(_ROUNDS):
            score, beyond = self._judge(estimate, eager)
            suspects = np.flatnonzero(beyond & ~self.excluded)
            # A station that fits once its neighbour is out comes back, but only once, so that the rounds end.
            cleared = np.flatnonzero(self.excluded & ~beyond & ~pardoned)
            if not len(suspects) and not len(cleared):
                break
            worst = self._worst(fitted, suspects, score)
            self.excluded[worst] = True
            self.excluded[cleared] = False
            pardoned[cleared] = True
            near = self._around(fitted, np.concatenate([worst, cleared]), _RENEWED)
            self._renew(fitted, estimate, np.append(near, fitted.sites.site[suspects]))
        return estimate

    def _renew(self, fitted: Interpolator, estimate: Estimate, sites: Array) -> None:
        """Predict the stations of these sites again."""
        touched = np.zeros(len(fitted.sites.points), bool)
        touched[sites] = True
        rows = fitted.sites.order[touched[fitted.sites.site[fitted.sites.order]]]
        for field, renewed in zip(estimate, fitted.with_values(self.remaining).leave_one_out(rows), strict=True):
            field[rows] = renewed

    def _judge(self, estimate: Estimate, eager: bool = False) -> tuple[Array, Array]:
        """Each residual in standard deviations, and whether it is beyond the limit."""
        size = np.abs(estimate.values - self.values)
        sigma = np.sqrt(estimate.sigma**2 + self.error_variance) + 1e-12
        fixed = self.floor
        local = self.limit.deviations * sigma
        beyond = size > np.maximum(fixed, local)
        return size / sigma, beyond | (size > np.maximum(2.5 * fixed, local / 2)) if eager else beyond

    def _around(self, fitted: Interpolator, rows: Array, count: int) -> Array:
        """The sites nearest to these stations."""
        if self._index is None:
            self._index = KDTree(fitted.sites.points, 32, compact_nodes=False, balanced_tree=False, copy_data=True)
        ranks = np.arange(1, min(count + 1, self._index.n) + 1)
        return self._index.query(fitted.sites.stations[rows], ranks)[1].reshape(len(rows), len(ranks))

    def _worst(self, fitted: Interpolator, suspects: Array, score: Array) -> Array:
        """The suspects whose score is the highest in every neighbourhood of _RIVALS sites that they are in."""
        around = self._around(fitted, suspects, _RIVALS)
        site = fitted.sites.site[suspects]
        held, spread = np.zeros((2, len(fitted.sites.points)))
        np.maximum.at(held, site, score[suspects])
        np.maximum.at(spread, around, score[suspects, None])
        return suspects[score[suspects] >= np.maximum(held[around].max(axis=1), spread[site])]
