"""Speed and error of the mass correction on one core, beside Harmonica's zoned prisms.

python -m tests.benchmarks.terrain [CASE ...]

A case is `synthetic`, or a folder of ../shared/cases. Errors are against the polar quadrature of the tests.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import harmonica
import numpy as np
import pyproj

from isogal.project import load_project
from isogal.project.terrain import Dem
from isogal.terrain import IntegrationSettings, Rock, TileStore, attraction, open_topography
from isogal.terrain.sampling import ScatteredPoints
from tests.terrain import reference, worlds

CASES = Path(__file__).resolve().parents[3] / "shared" / "cases"
# Arc-seconds of a prism, and the distance out to which it is used.
PRISM_ZONES = ((3, 5240), (12, 28800), (48, 166735))


def synthetic(folder):
    """Mean slope 42° on 3 arc-seconds, far steeper than any range."""
    fine = worlds.write_raster(folder / "fine.tif", worlds.mountains((1201, 1201), 80, 42, 1, 4000), 10, 47, 1 / 1200)
    coarse = worlds.write_raster(folder / "coarse.tif", worlds.mountains((601, 841), 800, 10, 2, 3000), 7, 49, 1 / 120)
    return open_topography([Dem(path=fine), Dem(path=coarse)]), (10.2, 10.8, 46.2, 46.8)


def real(name):
    places = np.loadtxt(CASES / name / "stations.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    box = places[:, 0].min(), places[:, 0].max(), places[:, 1].min(), places[:, 1].max()
    return open_topography(load_project(CASES / name / "project.toml").dem), box


class Prisms:
    """Flat-topped prisms of mean height in three zones, lowered for the Earth's curvature."""

    def __init__(self, surface, box):
        self.zones, inner = [], 0
        for seconds, outer in PRISM_ZONES:
            step, margin = seconds / 3600, outer / 111e3
            across = 1.05 * margin / np.cos(np.radians(max(map(abs, box[2:]))))
            x = np.arange(np.floor((box[0] - across) / step), (box[1] + across) / step + 1) * step
            y = np.arange(np.floor((box[2] - margin) / step), (box[3] + margin) / step + 1) * step
            parts = [0] if seconds == 3 else (np.arange(4) - 1.5) / 4 * step
            grids = (np.meshgrid(x + east, y + north) for east in parts for north in parts)
            heights = np.mean([surface(*(axis.ravel() for axis in grid)) for grid in grids], axis=0)
            self.zones.append((x, y, heights.reshape(len(y), len(x)), step, inner, outer))
            inner = outer

    def __call__(self, longitude, latitude, height, residual):
        geod, prisms = pyproj.Geod(ellps="GRS80"), []
        east_scale = geod.inv(longitude, latitude, longitude + 1e-3, latitude)[2] * 1e3
        north_scale = geod.inv(longitude, latitude, longitude, latitude + 1e-3)[2] * 1e3
        for x, y, heights, step, inner, outer in self.zones:
            east, north = (x - longitude) * east_scale, (y - latitude) * north_scale
            columns, rows = np.abs(east) < outer, np.abs(north) < outer
            east, north = np.meshgrid(east[columns], north[rows])
            distance = np.hypot(east, north)
            top = heights[np.ix_(rows, columns)] + residual * (distance < 250)
            drop, wide, long = distance**2 / (2 * 6371e3), step * east_scale / 2, step * north_scale / 2
            sides = east - wide, east + wide, north - long, north + long, -drop, np.fmax(top, 0) - drop
            prisms.append(np.stack(sides, axis=-1)[(distance >= inner) & (distance < outer)])
        prisms = np.concatenate(prisms)
        density = np.full(len(prisms), 2670.0)
        return harmonica.prism_gravity((0, 0, height), prisms, density, "g_z", parallel=False, disable_checks=True)


def timed(function):
    started = time.perf_counter()
    return function(), time.perf_counter() - started


def measure(name, folder, count, checked):
    ground, box = synthetic(folder) if name == "synthetic" else real(name)

    def surface(longitude, latitude):
        return ground.top(ScatteredPoints(np.atleast_1d(longitude), np.atleast_1d(latitude)))

    random = np.random.default_rng(0)
    longitude, latitude = random.uniform(*box[:2], count), random.uniform(*box[2:], count)
    residual = random.normal(0, 10, count)
    height = surface(longitude, latitude) + residual
    few = list(zip(longitude, latitude, height, strict=True))[:checked]
    exact = np.array([reference.mass_correction(station, surface) for station in few])

    def show(label, rate, values):
        error = values - exact
        print(f"{name:14}{label:16}{rate:12,.0f}{np.sqrt(np.mean(error**2)):11.4f}{np.abs(error).max():11.4f}")

    rock, store, rates = Rock(ground), TileStore(str(folder)), {}
    for label, fine in (("isogal", False), ("isogal, fine", True)):
        integration, part = replace(IntegrationSettings(), fine=fine), slice(count // 5 if fine else count)
        places = longitude[part], latitude[part], height[part]
        attraction(rock, store, integration, *(values[:200] for values in places))  # compiles, and builds the tiles
        result, seconds = timed(lambda: attraction(rock, store, integration, *places))  # noqa: B023
        rates[label] = len(places[0]) / seconds
        show(label, rates[label], result.total[:checked])
    prisms = Prisms(surface, box)
    prisms(*few[0], 0.0)
    values, seconds = timed(lambda: [prisms(*station, residual[index]) for index, station in enumerate(few)])
    show("Harmonica", checked / seconds, np.ravel(values))
    print(f"{name:14}{'ratio':16}{rates['isogal'] * seconds / checked:12,.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    present = ["coast-ranges", "oetztal", "tyrol-5m"] if CASES.is_dir() else []
    parser.add_argument("cases", nargs="*", default=[*present, "synthetic"])
    parser.add_argument("--stations", type=int, default=50_000)
    parser.add_argument("--checked", type=int, default=30, help="stations given to the reference and to Harmonica")
    arguments = parser.parse_args()
    print(f"{'terrain':14}{'program':16}{'stations/s':>12}{'RMS mGal':>11}{'largest':>11}")
    for name in arguments.cases:
        with tempfile.TemporaryDirectory() as folder:
            measure(name, Path(folder), arguments.stations, arguments.checked)


if __name__ == "__main__":
    main()
