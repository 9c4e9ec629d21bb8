"""Accuracy of `isogal.interpolate` on nine real surveys, with and without heights, and beside four peers.

python -m tests.benchmarks.gridding [--only NAME...] [--seed N] [--tiles N] [--no-peers] [--method METHOD]

Each survey is split into five random folds, and into five folds of blocks 1/20 of its diagonal wide. isogal predicts
every station from the other folds. The peers' solvers are dense, so they predict tile by tile, from the stations
nearest to each tile. A peer is shown at the setting that does best on the held-out stations, which flatters it.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

import isogal
from isogal.base.files import cache_folder
from isogal.base.staleness import digest
from isogal.physics.constants import METRES_PER_DEGREE
from isogal.physics.ellipsoid import cartesian
from tests.interpolation import peers, surveys

SHARED = Path(__file__).resolve().parents[3] / "shared"
SURVEYS = (
    *("tenerife", "yunnan", "blackfoot", "clear-lake", "cameroon", "blackfoot-boat"),
    *("northern-ireland", "parana", "southern-africa"),
)
FOLDS = 5
# The most stations in a tile, and the number that a peer predicts it from.
TILE, TRAINING = 400, 520
SETTINGS = {
    # Cells to a station spacing, at a tension of 0.25.
    "GMT": (2, 5),
    # The power variogram's exponent, and its nugget as a share of its value at the station spacing.
    "PyKrige": ((1.0, 0.01), (1.5, 0.003), (1.5, 0.1), (1.8, 0.01)),
    # Damping.
    "Verde": (1e-9, 1e-7, 1e-5, 1e-3),
    # Depth in station spacings, and damping.
    "Harmonica": ((1.5, 0.1), (3, 0.001), (3, 0.3), (7, 0.001)),
}


class Survey(NamedTuple):
    longitude: np.ndarray
    latitude: np.ndarray
    values: np.ndarray
    height: np.ndarray

    def take(self, rows):
        return Survey(*(column[rows] for column in self))

    def plane(self, origin):
        """Metres east and north, on the plane of another survey."""
        east = (self.longitude - origin.longitude.min()) * np.cos(np.radians(origin.latitude.mean()))
        return METRES_PER_DEGREE * np.array([east, self.latitude - origin.latitude.min()])


def folds(survey, split, seed):
    random = np.random.default_rng(seed)
    if split == "random":
        return random.permutation(len(survey.values)) % FOLDS
    plane = survey.plane(survey)
    cells = np.floor(plane / (np.hypot(*plane.max(axis=1)) / 20) + random.random((2, 1)))
    block = np.unique(cells, axis=1, return_inverse=True)[1]
    return (random.permutation(block.max() + 1) % FOLDS)[block]


def ours(survey, fold, with_heights=False, method="auto"):
    """Predicted less observed, and the stated standard deviation, for each station from the other folds."""
    errors, sigma = np.empty((2, len(fold)))
    for number in range(FOLDS):
        out = fold == number
        known, wanted = survey.take(~out), survey.take(out)
        heights = {"height": known.height, "at_height": wanted.height} if with_heights else {}
        result = isogal.interpolate(*known[:3], wanted[:2], method, **heights)
        errors[out], sigma[out] = result.values - wanted.values, result.sigma
    return errors, sigma


def coverage(survey, errors, sigma):
    """The share within two sigma: overall, and in the smoothest and the roughest third by the ten nearest stations."""
    points = cartesian(*survey[:2])
    roughness = survey.values[KDTree(points).query(points, 11)[1][:, 1:]].std(axis=1)
    smooth, _, rough = np.array_split(np.argsort(roughness), 3)
    inside = np.abs(errors) <= 2 * sigma
    return inside.mean(), inside[smooth].mean(), inside[rough].mean()


def tiles(plane, rows):
    """Halves across the longer side, until each has at most TILE stations."""
    if len(rows) <= TILE:
        return [rows]
    ordered = rows[np.argsort(plane[np.ptp(plane[:, rows], axis=1).argmax(), rows], kind="stable")]
    return [tile for half in np.array_split(ordered, 2) for tile in tiles(plane, half)]


def by_peer(name, known, wanted, setting):
    plane, at = known.plane(known), wanted.plane(known)
    # The spacing of so many stations, if they were spread evenly.
    spacing = np.sqrt(12 * np.sqrt(np.linalg.det(np.cov(plane))) / len(known.values))
    if name == "GMT":
        return peers.gmt_surface(*known[:3], wanted[:2], spacing / setting)
    if name == "PyKrige":
        return peers.pykrige_power(*plane / spacing, known.values, at / spacing, *setting)
    if name == "Verde":
        return peers.verde_spline(*plane, known.values, tuple(at), setting)
    depth, damping = setting
    # No source may lie above a place that is predicted.
    depth = max(depth * spacing, np.ptp(np.append(known.height, wanted.height)) / 2)
    return peers.harmonica_sources(*plane, known.height, known.values, (*at, wanted.height), depth, damping)


def peer_errors(name, survey, fold, chosen):
    """[setting, station], and NaN outside the chosen tiles. The result is kept, since it does not depend on isogal."""
    key = digest(name, SETTINGS[name], TRAINING, survey.values.tolist(), fold.tolist(), [t.tolist() for t in chosen])
    path = cache_folder() / "benchmarks" / f"gridding-{key}.npy"
    if path.exists():
        return np.load(path)
    points = survey.plane(survey).T
    errors = np.full((len(SETTINGS[name]), len(fold)), np.nan)
    for tile in chosen:
        for number in np.unique(fold[tile]):
            out, others = tile[fold[tile] == number], np.flatnonzero(fold != number)
            nearest = others[np.argsort(KDTree(points[out]).query(points[others])[0], kind="stable")[:TRAINING]]
            predict = partial(by_peer, name, survey.take(nearest), survey.take(out))
            errors[:, out] = [predict(setting) - survey.values[out] for setting in SETTINGS[name]]
    path.parent.mkdir(parents=True, exist_ok=True)
    np.save(path, errors)
    return errors


def rms(errors):
    return np.sqrt(np.mean(errors**2, axis=-1))


def compare(survey, split, options):
    fold = folds(survey, split, options.seed)
    results = {"without heights": ours(survey, fold, method=options.method)}
    if options.method == "auto":
        results["with heights"] = ours(survey, fold, with_heights=True)
    for label, (errors, sigma) in results.items():
        change = rms(errors) / rms(results["without heights"][0]) - 1
        shares = ", ".join(f"{share:.1%}" for share in coverage(survey, errors, sigma))
        print(f"  {label:16} RMS {rms(errors):.3f} ({change:+.1%}); within 2 sigma (all, smooth, rough) {shares}")
    if options.no_peers:
        return
    every = tiles(survey.plane(survey), np.arange(len(fold)))
    chosen = [every[i] for i in np.random.default_rng(options.seed).permutation(len(every))[: options.tiles]]
    rows = np.concatenate(chosen)
    figures = [f"{label} {rms(errors[rows]):.3f}" for label, (errors, _) in results.items()]
    for name, settings in SETTINGS.items():
        by_setting = rms(peer_errors(name, survey, fold, chosen)[:, rows])
        figures.append(f"{name} {np.nanmin(by_setting):.3f} at {settings[np.nanargmin(by_setting)]}")
    print(f"  RMS at {len(rows):,} stations: {'; '.join(figures)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SURVEYS, default=SURVEYS)
    parser.add_argument("--seed", type=int, default=11, help="of the folds and the choice of tiles")
    parser.add_argument("--tiles", type=int, default=4, help="how many tiles of each survey the peers predict")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--method", default="auto", help="of isogal")
    options = parser.parse_args()
    for name in options.only:
        survey = Survey(*surveys.real_survey(SHARED, name))
        for split in ("random", "blocked"):
            print(f"{name}, {split} folds, {len(survey.values):,} stations", flush=True)
            compare(survey, split, options)


if __name__ == "__main__":
    main()
