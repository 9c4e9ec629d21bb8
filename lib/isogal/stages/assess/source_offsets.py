"""Constant offsets between sources, from the places where they overlap or meet."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from isogal.base.arrays import Array
from isogal.base.parallel import map_threads
from isogal.interpolation.ensemble import VariogramEnsemble, predict
from isogal.interpolation.neighbours import distance_to_nearest
from isogal.interpolation.sites import Sites
from isogal.interpolation.station_spacing import StationSpacing
from isogal.project.datums import DATUM_OFFSETS

POTSDAM_SHIFT = -DATUM_OFFSETS["Potsdam"]
_CANDIDATES = 20_000
_COMPARED = 600
_FEWEST_PLACES = 3


class Comparison(NamedTuple):
    """The stations of source `first`, less the field of source `second` at them."""

    first: int
    second: int
    offset: float
    sigma: float
    stations: int


@dataclass(frozen=True)
class SourceOffset:
    """How much too high a source is, against the reference of the sources that it is linked with."""

    source: int
    reference: int
    offset: float
    sigma: float
    stations: int

    @property
    def significant(self) -> bool:
        return abs(self.offset) > 3 * self.sigma

    @property
    def potsdam(self) -> int:
        """1 if it looks like a forgotten Potsdam shift, -1 if like one applied in error, else 0."""
        # National values of the shift run from about 13 to 15 mGal.
        near = abs(abs(self.offset) - POTSDAM_SHIFT) < 1.5 + 2 * self.sigma
        return int(np.sign(self.offset)) if near and self.significant else 0


def compare_sources(
    sites: Sites, values: Array, error_variance: Array, source: Array, model: VariogramEnsemble, repeat_distance: float
) -> list[Comparison]:
    """Compare each source with each other one near it. Arrays are by station, and `source` numbers their sources."""
    ordered = sites.order[np.isfinite(values[sites.order])]
    members = {int(code): ordered[source[ordered] == code] for code in np.unique(source[ordered])}
    samples = {code: rows[:: -(-len(rows) // _CANDIDATES)] for code, rows in members.items()}

    def compare_with(second: int) -> list[Comparison]:
        rows = members[second]
        comparisons = []
        own = Sites(sites.stations[rows], repeat_distance)
        own.load(values[rows], error_variance[rows])
        station_spacing = StationSpacing.of(own)
        # Further out, the field's own change would look like an offset.
        step = float(np.median(station_spacing.nearest_neighbour))
        near = max(3 * step, min(1.5 * float(np.median(station_spacing.distance_to_data)), 5000.0))
        low, high = own.points.min(axis=0) - near, own.points.max(axis=0) + near
        for first, sample in samples.items():
            if first == second:
                continue
            sample = sample[((sites.stations[sample] > low) & (sites.stations[sample] < high)).all(axis=1)]
            distance = distance_to_nearest(own.tree, sites.stations[sample])
            sample = sample[np.argsort(distance, kind="stable")[: min(_COMPARED, int(np.sum(distance < near)))]]
            estimate = predict(own.tree, model, sites.stations[sample])
            variance = estimate.sigma**2 + error_variance[sample] + 1e-6
            blocks = np.unique(np.floor(sites.stations[sample] / (2 * near)), axis=0, return_inverse=True)[1]
            if len(sample) and blocks.max() + 1 >= _FEWEST_PLACES:
                offset, sigma = _robust_mean(values[sample] - estimate.values, variance, blocks)
                comparisons.append(Comparison(first, second, offset, sigma, len(sample)))
        return comparisons

    compared = [code for code, rows in members.items() if len(rows) >= 4] if len(members) > 1 else []
    return [comparison for found in map_threads(compare_with, compared) for comparison in found]


def _robust_mean(differences: Array, variance: Array, blocks: Array) -> tuple[float, float]:
    """The mean and its standard error. Errors within a block are taken as one, since they share their neighbours."""
    centre = float(np.median(differences))
    counts = np.bincount(blocks)
    for _ in range(10):
        scores = (differences - centre) / np.sqrt(variance)
        weights = 1 / (variance * counts[blocks] * (1 + (scores / (3.5 * np.median(np.abs(scores)) + 1e-9)) ** 2))
        centre = float(np.average(differences, weights=weights))
    shares = weights / weights.sum()
    scatter = np.sum(np.bincount(blocks, shares * (differences - centre)) ** 2) * len(counts) / (len(counts) - 1)
    formal = np.sum(np.bincount(blocks, shares * np.sqrt(variance)) ** 2)
    # The robust weights understate the scatter, hence 1.5. The formal error guards against few blocks.
    return centre, float(np.sqrt(1.5 * scatter + formal * min(1.0, 4 / len(counts))))


def adjust(comparisons: list[Comparison], sizes: Array, references: list[int], tolerance: float) -> list[SourceOffset]:
    """One offset for each source that meets another, by least squares. Levels within `tolerance` mGal agree."""
    normal = np.zeros((len(sizes), len(sizes)))
    right = np.zeros(len(sizes))
    stations = np.zeros(len(sizes), int)
    for first, second, offset, sigma, count in comparisons:
        # A pair is usually compared both ways, on much the same stations.
        pair = [first, second]
        signs = np.array([1.0, -1.0])
        weight = 0.5 / sigma**2
        normal[np.ix_(pair, pair)] += weight * np.outer(signs, signs)
        right[pair] += weight * offset * signs
        stations[pair] += count
    result = []
    groups = connected_components(normal != 0, directed=False)[1]
    for group in np.unique(groups[stations > 0]):
        linked = np.flatnonzero(groups == group)
        fixed = [code for code in references if code in linked]
        if not fixed:
            levels = _solve(normal, right, linked, [int(linked[0])])[0]
            fixed = [int(linked[_common_level(levels[linked], sizes[linked], tolerance)])]
        offsets, sigmas = _solve(normal, right, linked, fixed)
        result += [
            SourceOffset(int(i), fixed[0], float(offsets[i]), float(sigmas[i]), int(stations[i])) for i in linked
        ]
    return sorted(result, key=lambda entry: entry.source)


def _solve(normal: Array, right: Array, linked: Array, fixed: list[int]) -> tuple[Array, Array]:
    free = np.setdiff1d(linked, fixed)
    offsets, sigmas = np.zeros((2, len(right)))
    covariance = np.linalg.inv(normal[np.ix_(free, free)])
    offsets[free], sigmas[free] = covariance @ right[free], np.sqrt(np.diag(covariance))
    return offsets, sigmas


def _common_level(levels: Array, sizes: Array, tolerance: float) -> int:
    """The source that most others agree with; then one that is no Potsdam shift above another; then the largest."""
    above = levels[:, None] - levels
    on_potsdam = (np.abs(above - POTSDAM_SHIFT) < 2.5).any(axis=1)
    return int(np.lexsort([sizes, ~on_potsdam, (np.abs(above) < tolerance).sum(axis=1)])[-1])
