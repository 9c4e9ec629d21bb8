"""An interpolation method fitted to stations."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from isogal.base.arrays import Array
from isogal.base.choices import Method
from isogal.interpolation.ensemble import Estimate, VariogramEnsemble, predict
from isogal.interpolation.fitting import SEARCH_SAMPLE, HoldoutSample, calibrate, choose_variograms, fit_variogram
from isogal.interpolation.neighbours import Search
from isogal.interpolation.sites import Sites, extent
from isogal.interpolation.slope_fitting import LARGE_GAIN, fit_slope
from isogal.interpolation.triangulation import Triangulation
from isogal.interpolation.variograms import Family, Variogram

Advance = Callable[[int], None] | None

# Above this many sites, `auto` keeps to fewer variograms and neighbours, which gives most of the gain.
_LARGE_SURVEY = 100_000
# Outliers are downweighted beyond 8σ; or beyond 4.5σ if over 0.5 % of the stations exceed 8σ, which shows blunders.
# Tuned on the Clear Lake and Southern Africa surveys, whose real anomalies often reach 4.5σ.
_DOUBT_IF_CLEAN = 8.0
_DOUBT_IF_DIRTY = 4.5
_DIRTY_SHARE = 0.005


@dataclass(frozen=True)
class InterpolationSettings:
    """A method and its settings. What is None is worked out from the stations."""

    method: Method = "auto"
    # For kriging and collocation. A given variogram is used as it is, with its formal errors.
    family: Family | None = None
    variogram: Variogram | None = None
    neighbours: int | None = None
    # Collocation takes no station's standard error for less than this.
    sigma_floor: float = 0.0
    # The spline's tension is relative to a grid spacing in metres, as it is in GMT.
    tension: float = 0.25
    spacing: float | None = None
    # For `auto` on sites with heights: the steepest slope against height that is believed. 0 leaves heights out.
    steepest_slope: float = 0.0

    def search(self, sites: int) -> Search:
        if self.method == "kriging" and self.variogram and self.neighbours:
            return Search(self.neighbours, 0.0, 0.0)
        usual = {"collocation": 48, "spline": 64}.get(self.method, 32 if sites > _LARGE_SURVEY else 40)
        count = self.neighbours or usual
        return Search(count, widening=0.16 / count, quadrants=self.method == "collocation")


def repeat_distance(points: Array) -> float:
    """50 m, or less in a survey so small that stations 50 m apart are no repeats."""
    return min(50.0, extent(points) / 400)


class Interpolator:
    """A method fitted to stations. `values` and `error_variance` (error variances) are by station, and NaN is left out.

    Interpolators may share `sites`, but not at the same time from several threads.
    """

    def __init__(
        self,
        sites: Sites,
        values: Array,
        error_variance: Array,
        settings: InterpolationSettings,
        model: VariogramEnsemble | None = None,
    ) -> None:
        self.sites = sites
        self.settings = settings
        if settings.method == "collocation":
            error_variance = np.maximum(error_variance, settings.sigma_floor**2)
        self.values = values
        self.error_variance = np.zeros_like(error_variance) if settings.method == "spline" else error_variance
        self.model = model or self._fit()

    def with_values(self, values: Array, error_variance: Array | None = None) -> "Interpolator":
        """The same fitted model on other values, or with stations left out."""
        return Interpolator(
            self.sites,
            values,
            self.error_variance if error_variance is None else error_variance,
            self.settings,
            self.model,
        )

    def predict(self, targets: Array, advance: Advance = None, heights: Array | None = None) -> Estimate:
        """Predict at Earth-centred points. Where the model has a slope, an unknown height widens `sigma`."""
        self.sites.load(self.values, self.error_variance)
        estimate = predict(self.sites.tree, self.model, targets, advance=advance, heights=heights)
        if self.settings.method != "spherical":
            return estimate
        return _in_place_of(estimate, Triangulation(self.sites.points, self.sites.values).predict(targets))

    def leave_one_out(self, rows: Array | None = None, advance: Advance = None) -> Estimate:
        """Predict each station from all sites but its own, so that a repeat does not predict its twin.

        Returns one value for each station, in input order, or for each of `rows`.
        """
        sites = self.sites
        sites.load(self.values, self.error_variance)
        chosen = sites.order if rows is None else rows
        heights = sites.heights_of(chosen) if self.model.slope else None
        estimate = predict(sites.tree, self.model, sites.stations[chosen], sites.site[chosen], advance, heights)
        if self.settings.method == "spherical":
            linear = Triangulation(sites.points, sites.values).leave_one_out()
            estimate = _in_place_of(estimate, linear[sites.site[chosen]])
        if rows is None:
            for field in estimate:
                field[chosen] = field.copy()
        return estimate

    def downweight_outliers(self) -> "Interpolator":
        """A copy with larger error variances for outliers, so that a blunder does not spread."""
        quick = replace(
            self.model, variograms=tuple(variogram for variogram in self.model.variograms if variogram.stretch == 1)
        )
        rows = self.sites.order
        error_variance = self.error_variance
        limit = 0.0
        for _ in range(3):
            estimate = Interpolator(self.sites, self.values, error_variance, self.settings, quick).leave_one_out(rows)
            squares = (estimate.values - self.values[rows]) ** 2
            variance = estimate.sigma**2 + self.error_variance[rows]
            if not limit:
                dirty = np.mean(squares > _DOUBT_IF_CLEAN**2 * variance) > _DIRTY_SHARE
                limit = _DOUBT_IF_DIRTY if dirty else _DOUBT_IF_CLEAN
            excess = squares - limit**2 * variance
            # The neighbours of a blunder are cleared in the next round.
            rows = rows[excess > 0]
            error_variance = self.error_variance.copy()
            error_variance[rows] += excess[excess > 0]
        return self.with_values(self.values, error_variance)

    def _fit(self) -> VariogramEnsemble:
        settings = self.settings
        search = self.settings.search(len(self.sites.points))
        if settings.variogram and settings.method in ("kriging", "collocation"):
            return VariogramEnsemble((settings.variogram,), search, adaptive=False)
        self.sites.load(self.values, self.error_variance)
        holdout = HoldoutSample(self.sites, search)
        if settings.method == "spline":
            return calibrate(
                holdout, (holdout.sized(_spline(settings.tension, settings.spacing or holdout.spacing / 2)),)
            )
        families: dict[str, Family] = {"kriging": settings.family or "power", "collocation": "markov"}
        smaller = HoldoutSample(self.sites, search, SEARCH_SAMPLE) if holdout.count > SEARCH_SAMPLE else holdout
        base = fit_variogram(smaller, families.get(settings.method, "power"))
        if settings.method != "auto":
            return calibrate(holdout, (base,))
        with_heights = settings.steepest_slope and self.sites.heights is not None
        slope = fit_slope(holdout, base, settings.steepest_slope) if with_heights else None
        if slope and slope.gain > LARGE_GAIN:
            holdout.slope = smaller.slope = slope
            base = fit_variogram(smaller, "power")
            holdout.slope = slope = fit_slope(holdout, base, settings.steepest_slope) or slope
        variograms = choose_variograms(holdout, base, 10 if holdout.count > _LARGE_SURVEY else 22)
        holdout.slope = slope
        return calibrate(holdout, variograms)


def _spline(tension: float, spacing: float) -> Variogram:
    """Kriging with this variogram solves (1 − T) ∇⁴z − T ∇²z = 0 between the stations, in units of the spacing."""
    tension = min(max(tension, 1e-7), 0.999)
    shape = Variogram("tension", 1.0, spacing * ((1 - tension) / tension) ** 0.5)
    # The nugget smooths stations within an eighth of a cell, as a gridded spline does. Else close pairs cause spikes.
    return replace(shape, nugget=float(shape(np.array(spacing / 8))))


def _in_place_of(kriged: Estimate, values: Array) -> Estimate:
    """Other values in place of kriged ones. Their variance is kriging's plus the square of their difference from it."""
    values = np.where(np.isfinite(values), values, kriged.values)
    return kriged._replace(values=values, sigma=np.hypot(kriged.sigma, values - kriged.values))
