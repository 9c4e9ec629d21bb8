"""Variograms chosen, and their errors calibrated, by predicting stations that are held out."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from isogal.base.arrays import Array
from isogal.base.parallel import map_threads
from isogal.gridding.coverage import Coverage
from isogal.gridding.empirical import empirical_variogram
from isogal.gridding.ensemble import Model, Neighbourhoods, Opinion, combine
from isogal.gridding.neighbours import Search
from isogal.gridding.sites import Sites
from isogal.gridding.variograms import Family, Variogram

# Sites in a trial. The search for a variogram asks a hundred times, and the tails of the errors need more sites.
SEARCH_SAMPLE, FULL_SAMPLE = 1800, 4500
_SHAPE_WEIGHT = 0.05
# With fewer sites than this, cross-validation would fit noise.
FEWEST_TO_FIT = 12
_WITHIN_TWO_SIGMA = 0.95
# What a further member must add to the mean log score.
_WORTH_A_MEMBER = 4e-4


class Trial:
    """A sample of sites, each hidden from its own prediction.

    Some are hidden with all their surroundings, as far as nodes lie from stations. Leave-one-out alone would
    tune the model to the next station on a ship track, and say nothing of the way to the next track.
    """

    def __init__(self, sites: Sites, search: Search, size: int = FULL_SAMPLE) -> None:
        random = np.random.default_rng(0)
        present = np.flatnonzero(np.isfinite(sites.values))
        alone = np.sort(random.choice(present, min(len(present), size), replace=False))
        in_gaps = np.sort(random.choice(present, len(alone) // 3, replace=False))
        coverage = Coverage.of(sites)
        self.extent = coverage.extent
        gaps = np.minimum(np.resize(coverage.gaps, len(in_gaps)), self.extent / 20)
        rows = np.concatenate([alone, in_gaps])
        blind = np.concatenate([np.zeros(len(alone)), gaps])
        self.search, self.count = search, len(present)
        self.around = Neighbourhoods(sites.tree, sites.points[rows], search, rows, blind)
        self.values, self.noise = sites.values[rows], sites.noise[rows]
        self.spacing = max(float(np.median(self.around.nearest)), 0.01) if self.count > 1 else 1.0
        self.empirical = empirical_variogram(sites)
        self.flat = bool(np.ptp(sites.values[present]) <= 1e-13 * np.abs(self.values).max())

    def loss(self, opinions: Sequence[Opinion]) -> float:
        """The mean negative log density of the held-out values. Student's t keeps blunders from ruling it."""
        values, variance = combine(opinions)
        variance += self.noise * np.min([opinion.scale for opinion in opinions], axis=0) ** 2
        ratios = (values - self.values) ** 2 / variance
        size = max(float(np.median(ratios)) / 0.55, 1e-12)
        return float(np.mean(np.log(variance * size) / 2 + 2.5 * np.log1p(ratios / size / 4)))

    def shape_misfit(self, variogram: Variogram) -> float:
        """How far its shape is from the empirical one. Cross-validation hardly sees the long lags, but edges do."""
        distance, semivariance, noise, pairs = self.empirical
        weights = (distance > self.spacing) * (distance < self.extent / 4) * np.minimum(pairs, 300) * (semivariance > 0)
        if np.count_nonzero(weights) < 2:
            return 0.0
        ratios = np.log(variogram(distance) + variogram.nugget + noise) - np.log(semivariance + 1e-300)
        return float(np.average((ratios - np.average(ratios, weights=weights)) ** 2, weights=weights))

    def sized(self, variogram: Variogram) -> Variogram:
        """The same shape, with the variance that the typical neighbourhood shows."""
        if self.flat:
            return variogram.scaled(1e-30)
        if self.count < FEWEST_TO_FIT:
            opinion = self.around.consult(variogram)
            return variogram.scaled(float(np.mean((opinion.values - self.values) ** 2 / opinion.variance)) + 1e-30)
        # Start far above the stated errors, so that they do not hide the signal.
        variogram = variogram.scaled(np.var(self.values) / float(variogram(np.array(self.spacing))) + 1e-30)
        for _ in range(3):
            variogram = variogram.scaled(float(np.median(self.around.consult(variogram).scale)) ** 2)
        return variogram


def fit_variogram(trial: Trial, family: Family) -> Variogram:
    """Length, nugget and exponent by cross-validation: a fit over all lags is poor at the short ones that matter."""
    spacing, is_power = trial.spacing, family == "power"

    def build(length: float, nugget: float, exponent: float, size: float, reach: float) -> Variogram:
        length = spacing * np.exp(np.clip(length, -5, np.log(3 * trial.extent / spacing)))
        exponent = 0.2 + 1.78 / (1 + np.exp(-np.clip(exponent, -8, 8)))
        reach = spacing * np.exp(np.clip(reach, -2, np.log(3 * trial.extent / spacing)))
        shape = Variogram(family, 1.0, float(length), float(exponent), reach=float(reach) if is_power else None)
        variance = np.exp(size) / shape(np.array(spacing))
        return replace(shape, variance=float(variance), nugget=float(np.exp(size + np.clip(nugget, -14, 14))))

    start = [-1.0 if is_power else 3.0, -3.0, 1.5, 0.0, 2.5]
    first = trial.sized(build(*start))
    if trial.flat or trial.count < FEWEST_TO_FIT:
        return first
    start[3] = float(np.log(first(np.array(spacing))))
    # Without stated errors to weigh it against, the variance changes no prediction.
    free = np.array([True, True, is_power, trial.noise.any(), is_power])

    def variogram(chosen: Array) -> Variogram:
        parameters = np.array(start)
        parameters[free] = chosen
        return build(*parameters)

    def loss(chosen: Array) -> float:
        candidate = variogram(chosen)
        opinion = trial.around.consult(candidate)
        off_scale = np.mean(np.log(opinion.scale)) ** 2 if free[3] else 0.0
        # A weak pull to the start settles what a small survey leaves open.
        pull = 0.02 * np.sum((chosen - origin) ** 2) / len(trial.values)
        return trial.loss([opinion]) + _SHAPE_WEIGHT * trial.shape_misfit(candidate) + 0.1 * off_scale + pull

    origin = np.array(start)[free]
    candidates = [origin + np.array([longer, noisier, 0, 0, 0])[free] for longer in (0, 2, 4) for noisier in (-4, 0, 4)]
    fitted = variogram(_descend(loss, candidates[int(np.argmin(map_threads(loss, candidates)))]))
    return fitted if free[3] else trial.sized(fitted)


def _descend(loss: Callable[[Array], float], start: Array) -> Array:
    simplex = start + np.vstack([np.zeros(len(start)), np.eye(len(start))])
    options = {"initial_simplex": simplex, "maxfev": 25 * len(start), "xatol": np.inf, "fatol": 5e-4}
    return minimize(loss, start, method="Nelder-Mead", options=options).x


def choose_members(trial: Trial, base: Variogram, most: int) -> tuple[Variogram, ...]:
    """Add rougher, smoother, noisier and stretched variants, for as long as they predict better."""
    if trial.flat or trial.count < 3 * FEWEST_TO_FIT:
        return (base,)
    members, opinions = [base], [trial.around.consult(base)]

    def add_best(groups: list[list[Variogram]], rounds: int) -> None:
        pool = map_threads(lambda group: (group, [trial.around.consult(member) for member in group]), groups)
        for _ in range(rounds):
            pool = [entry for entry in pool if len(members) + len(entry[0]) <= most]
            losses = [trial.loss(opinions + theirs) + _WORTH_A_MEMBER * len(theirs) for _, theirs in pool]
            if not pool or min(losses) > trial.loss(opinions):
                return
            group, theirs = pool.pop(int(np.argmin(losses)))
            members.extend(group)
            opinions.extend(theirs)

    add_best([[variant] for variant in _variants(base, trial.spacing)], 3 if most < 16 else 5)
    fans = [(member, 2.0, 6) for member in members] + [(base, 3.5, 9)]
    add_best([[replace(m, stretch=s, azimuth=180 * turn / n) for turn in range(n)] for m, s, n in fans], 4)
    return tuple(members)


def _variants(base: Variogram, spacing: float) -> list[Variogram]:
    at_spacing = float(base(np.array(spacing)))
    shapes = [
        base,
        replace(base, length=base.length / 8, exponent=max(base.exponent - 0.5, 0.5)),
        replace(base, length=max(base.length * 2, spacing * 2), exponent=min(base.exponent, 1.5)),
        replace(base, length=max(base.length * 4, spacing * 8), exponent=1.0),
    ]
    variants = []
    for shape in shapes:
        shape = replace(shape, variance=shape.variance * at_spacing / float(shape(np.array(spacing))))
        noisy = max(base.nugget, at_spacing / 100)
        variants += [replace(shape, nugget=nugget) for nugget in (base.nugget, noisy * 10, noisy * 300)]
        # Less or more signal against the same noise.
        variants += [replace(shape, variance=shape.variance * factor) for factor in (1 / 10, 20)]
    return variants[1:]


def calibrate(trial: Trial, members: tuple[Variogram, ...]) -> Model:
    """The model whose stated deviations, near stations and far from them, hold 95 % of the trial within two."""
    if trial.flat or trial.count < FEWEST_TO_FIT:
        return Model(members, trial.search, adaptive=False)
    values, variance = combine(map_threads(trial.around.consult, members))
    needed = (values - trial.values) ** 2 / 4
    order = np.argsort(trial.around.nearest, kind="stable")
    distances, factors = [], []
    for rows in np.array_split(order, max(len(order) // 900, 1)):
        level = min(_WITHIN_TWO_SIGMA * (1 + 1 / len(rows)), 1.0)
        beyond_errors = np.quantile((needed - trial.noise)[rows] / variance[rows], level)
        # Where stated errors explain everything, the trial cannot see the field's own error. It is not 0.
        with_errors = np.quantile(needed[rows] / (variance + trial.noise)[rows], level)
        distances.append(float(np.median(trial.around.nearest[rows])))
        factors.append(float(np.sqrt(max(beyond_errors, with_errors, 1e-12))))
    return Model(members, trial.search, True, tuple(distances), tuple(factors))
