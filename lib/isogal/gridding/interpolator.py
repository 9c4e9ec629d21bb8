"""Stations and a method in, predictions out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from isogal.base.arrays import Array
from isogal.gridding.ensemble import Estimate, Model, predict
from isogal.gridding.fitting import SEARCH_SAMPLE, Trial, calibrate, choose_members, fit_variogram
from isogal.gridding.neighbours import Search
from isogal.gridding.sites import Sites, extent
from isogal.gridding.triangulation import Triangulation
from isogal.gridding.variograms import Family, Variogram

Method = Literal["auto", "kriging", "collocation", "spline", "spherical"]
Advance = Callable[[int], None] | None

# Above this many sites, `auto` keeps to fewer members and neighbours, which gives most of the gain.
_LARGE_SURVEY = 100_000
# In standard deviations: where doubt begins in a clean survey and in one with blunders, and the share of
# stations beyond the first limit that tells them apart. Real anomalies are often as sharp as the second.
_DOUBT_IF_CLEAN, _DOUBT_IF_DIRTY, _DIRTY_SHARE = 8.0, 4.5, 0.005


@dataclass(frozen=True)
class Recipe:
    """A method and its settings. What is None is worked out from the stations."""

    method: Method = "auto"
    # For kriging and collocation. A given variogram is used as it is, with its formal errors.
    family: Family | None = None
    variogram: Variogram | None = None
    neighbours: int | None = None
    # Collocation trusts no station further than this.
    sigma_floor: float = 0.0
    # The spline's tension is relative to a grid spacing in metres, as it is in GMT.
    tension: float = 0.25
    spacing: float | None = None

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
    """A method fitted to stations. `values` and `noise` (error variances) are by station, and NaN is left out.

    Interpolators may share `sites`, but not at the same time from several threads.
    """

    def __init__(self, sites: Sites, values: Array, noise: Array, recipe: Recipe, model: Model | None = None) -> None:
        self.sites, self.recipe = sites, recipe
        if recipe.method == "collocation":
            noise = np.maximum(noise, recipe.sigma_floor**2)
        self.values, self.noise = values, np.zeros_like(noise) if recipe.method == "spline" else noise
        self.model = model or self._fit()

    def with_values(self, values: Array, noise: Array | None = None) -> "Interpolator":
        """The same fitted model on other values, or with stations left out."""
        return Interpolator(self.sites, values, self.noise if noise is None else noise, self.recipe, self.model)

    def predict(self, targets: Array, advance: Advance = None) -> Estimate:
        """At Earth-centred points."""
        self.sites.load(self.values, self.noise)
        estimate = predict(self.sites.tree, self.model, targets, advance=advance)
        if self.recipe.method != "spherical":
            return estimate
        return _in_place_of(estimate, Triangulation(self.sites.points, self.sites.values).predict(targets))

    def leave_one_out(self, rows: Array | None = None, advance: Advance = None) -> Estimate:
        """At these stations, or all, each from the other sites: a twin must not predict its twin."""
        sites = self.sites
        sites.load(self.values, self.noise)
        chosen = sites.order if rows is None else rows
        estimate = predict(sites.tree, self.model, sites.stations[chosen], sites.site[chosen], advance)
        if self.recipe.method == "spherical":
            linear = Triangulation(sites.points, sites.values).leave_one_out()
            estimate = _in_place_of(estimate, linear[sites.site[chosen]])
        if rows is None:
            for field in estimate:
                field[chosen] = field.copy()
        return estimate

    def tempered(self) -> "Interpolator":
        """With larger errors for stations far from what their neighbours predict, so that a blunder does not spread."""
        quick = replace(self.model, members=tuple(member for member in self.model.members if member.stretch == 1))
        rows, noise, limit = self.sites.order, self.noise, 0.0
        for _ in range(3):
            estimate = Interpolator(self.sites, self.values, noise, self.recipe, quick).leave_one_out(rows)
            squares, variance = (estimate.values - self.values[rows]) ** 2, estimate.sigma**2 + self.noise[rows]
            if not limit:
                dirty = np.mean(squares > _DOUBT_IF_CLEAN**2 * variance) > _DIRTY_SHARE
                limit = _DOUBT_IF_DIRTY if dirty else _DOUBT_IF_CLEAN
            excess = squares - limit**2 * variance
            # The neighbours of a blunder are cleared in the next round.
            rows, noise = rows[excess > 0], self.noise.copy()
            noise[rows] += excess[excess > 0]
        return self.with_values(self.values, noise)

    def _fit(self) -> Model:
        recipe, search = self.recipe, self.recipe.search(len(self.sites.points))
        if recipe.variogram and recipe.method in ("kriging", "collocation"):
            return Model((recipe.variogram,), search, adaptive=False)
        self.sites.load(self.values, self.noise)
        trial = Trial(self.sites, search)
        if recipe.method == "spline":
            return calibrate(trial, (trial.sized(_spline(recipe.tension, recipe.spacing or trial.spacing / 2)),))
        families: dict[str, Family] = {"kriging": recipe.family or "power", "collocation": "markov"}
        smaller = Trial(self.sites, search, SEARCH_SAMPLE) if trial.count > SEARCH_SAMPLE else trial
        base = fit_variogram(smaller, families.get(recipe.method, "power"))
        if recipe.method != "auto":
            return calibrate(trial, (base,))
        return calibrate(trial, choose_members(trial, base, 10 if trial.count > _LARGE_SURVEY else 22))


def _spline(tension: float, spacing: float) -> Variogram:
    """Kriging with this variogram solves (1 − T) ∇⁴z − T ∇²z = 0 between the stations, in units of the spacing."""
    tension = min(max(tension, 1e-7), 0.999)
    shape = Variogram("tension", 1.0, spacing * ((1 - tension) / tension) ** 0.5)
    # A grid cannot follow two stations in one cell. Without a like give, close pairs would throw up spikes.
    return replace(shape, nugget=float(shape(np.array(spacing / 8))))


def _in_place_of(kriged: Estimate, values: Array) -> Estimate:
    """Kriging's error is uncorrelated with any other estimate's difference from it, so the two add in squares."""
    values = np.where(np.isfinite(values), values, kriged.values)
    return Estimate(values, np.hypot(kriged.sigma, values - kriged.values), kriged.nearest)
