"""Accuracy of `isogal.interpolate` beside GMT and PyKrige, and the honesty of its sigma, on held-out real stations.

python -m tests.benchmarks.gridding [--methods] [--no-peers] [--shuffle SEED]
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

import isogal
from isogal.physics.ellipsoid import cartesian
from tests.interpolation import peers, surveys

SHARED = Path(__file__).resolve().parents[3] / "shared"
# With the cell sizes, in metres, that GMT is tried with.
SURVEYS = {"Clear Lake": (surveys.clear_lake, (200, 400)), "Southern Africa": (surveys.southern_africa, (2500, 5000))}


def held_out(predict, longitude, latitude, values, fold):
    """What `predict` returns for each station, from the other folds."""
    results = [None] * 5
    for number in range(5):
        out = fold == number
        results[number] = np.atleast_2d(
            predict(longitude[~out], latitude[~out], values[~out], (longitude[out], latitude[out]))
        )
    return np.hstack(results)[:, np.argsort(np.argsort(fold, kind="stable"))]


def coverage(longitude, latitude, values, errors, sigma):
    """The share within two sigma: overall, and in the smoothest and the roughest third by the ten nearest stations."""
    points = cartesian(longitude, latitude)
    roughness = values[KDTree(points).query(points, 11)[1][:, 1:]].std(axis=1)
    smooth, _, rough = np.array_split(np.argsort(roughness), 3)
    inside = np.abs(errors) <= 2 * sigma
    return inside.mean(), inside[smooth].mean(), inside[rough].mean()


def ours(method):
    def predict(*survey):
        result = isogal.interpolate(*survey, method=method)
        return result.values, result.sigma

    return predict


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", action="store_true", help="also isogal's other methods")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--shuffle", type=int, help="random folds, in place of row number modulo 5")
    parser.add_argument("--only", choices=SURVEYS)
    options = parser.parse_args()
    methods = ["auto", *["kriging", "collocation", "spline", "spherical"] * options.methods]
    print(f"{'':28}{'RMS':>8}{'MAE':>8}   within 2 sigma: all, smooth, rough")
    for name in [options.only] if options.only else SURVEYS:
        read, spacings = SURVEYS[name]
        survey = read(SHARED)
        fold = np.arange(len(survey[2])) % 5
        if options.shuffle is not None:
            np.random.default_rng(options.shuffle).shuffle(fold)
        contenders = {f"isogal {method}": ours(method) for method in methods}
        if not options.no_peers:
            contenders |= {f"GMT surface, {s} m": lambda *data, s=s: peers.gmt_surface(*data, s) for s in spacings}
            contenders["PyKrige"] = lambda *data: peers.pykrige(*data)[0]
        print(name)
        for label, predict in contenders.items():
            predicted, *sigma = held_out(predict, *survey, fold)
            errors = predicted - survey[2]
            shares = "".join(f"{share:8.1%}" for share in coverage(*survey, errors, *sigma)) if sigma else ""
            print(
                f"  {label:26}{np.sqrt(np.mean(errors**2)):8.3f}{np.abs(errors).mean():8.3f}{'':12}{shares}", flush=True
            )


if __name__ == "__main__":
    main()
