"""Accuracy and speed of the global-model methods: `python -m tests.benchmarks.global_models PART`.

The parts are `synthesis`, `icgem`, `gravsoft`, `gap` and `moho`. All but the first read ../shared.
"""

import argparse
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
import xarray as xr

import isogal
from isogal.base.arrays import floats
from isogal.project import Project
from isogal.project.optional_methods import Moho
from isogal.rasters import open_mosaic
from isogal.stages.correct.corrector import Corrector
from isogal.stages.correct.local import reduce_project
from isogal.stages.grid import compile_map
from isogal.stages.grid.derived_maps import moho_effect
from tests.geopotential.synthetic import kaula, write_gfc
from tests.stages.correct.worlds import against_gravsoft, new_mexico

SHARED = Path(__file__).resolve().parents[3] / "shared"
# Centres of blocks with dense data, in the Karoo, the Highveld and the Bushveld.
BLOCKS = [(21, -31.5), (24.5, -31), (23, -28.5), (26.5, -27), (29, -25), (29.5, -27.5)]
OPTIONAL = {
    "EGM96": {"path": "../global/EGM96.gfc"},
    "EIGEN-6C4 grid": {"path": "../global/earth-gravity-10arcmin.nc", "max_degree": 1080, "height": 10_000},
}


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def synthesis(folder):
    """A million points and a synthetic model of degree 2190, from its file, against CHarm's direct sum."""
    path, random = write_gfc(folder / "synthetic.gfc", kaula(2190)), np.random.default_rng(0)
    cases = {"whole Earth": ([-180, -90, 0], [180, 90, 5000]), "Alps, file already read": ([2, 41, 0], [23, 51, 5000])}
    for name, (low, high) in cases.items():
        points = random.uniform(low, high, (1_000_000, 3)).T
        points[1, :2] = low[1], high[1]
        started, cpu = time.perf_counter(), time.process_time()
        gravity = isogal.model_gravity(path, *points)
        middle, cpu = time.perf_counter(), time.process_time() - cpu
        error = gravity[:500] - isogal.model_gravity(path, *points[:, :500])
        direct = (time.perf_counter() - middle) / 500 * len(gravity)
        print(f"{name}: {middle - started:.1f} s ({cpu:.1f} s of CPU); the direct sum would take {direct:.0f} s")
        print(f"  against it at 500 points: RMS {rms(error):.4f}, largest {np.abs(error).max():.4f} mGal")


def icgem(_):
    longitude, latitude, expected = np.loadtxt(SHARED / "data/global/EGM96_gravity.gdf", skiprows=34).T
    error = isogal.model_gravity(SHARED / "data/global/EGM96.gfc", longitude, latitude, 0) - expected
    print(f"{len(error)} values of ICGEM: largest difference {np.abs(error).max():.4f} mGal")


def gravsoft(folder):
    table = reduce_project(new_mexico(SHARED), folder)[0]
    terrain, model, theirs = against_gravsoft(SHARED, table)
    for name, difference in (("terrain effect", terrain), ("model", model)):
        print(f"{name} less GRAVSOFT's, {len(difference)} stations: {difference.mean():.2f} ± {difference.std():.2f}")
    own = reduce_project(new_mexico(SHARED, reference_surface=()), folder)[0]
    spreads = {
        "free-air anomaly": floats(table, "free_air_anomaly"),
        "GRAVSOFT's RTM anomaly": theirs,
        "ours, on its reference surface": floats(table, "rtm_anomaly"),
        "ours, on the DEM smoothed to degree 360": floats(own, "rtm_anomaly"),
    }
    for name, values in spreads.items():
        print(f"standard deviation, {name}: {values.std():.2f} mGal")


def gap(folder):
    """Each block of 150 km is cut out in turn, and the grid is tested at the stations that were in it."""
    data = SHARED / "data/southern-africa"
    keys = tomllib.loads((data / "project.toml").read_text())
    cases = {"no fill-in": {}} | {name: {"global_model": model, "fill_in": {}} for name, model in OPTIONAL.items()}
    delivered = reduce_project(Project.model_validate(keys, context={"folder": data}), folder)[0]
    for name, tables in cases.items():
        errors, sigmas = [], []
        for east, north in BLOCKS:
            keys["grid"] |= {"region": [east - 1, east + 1, north - 1, north + 1], "max_distance": "none"}
            project = Project.model_validate(keys | tables, context={"folder": data})
            across = np.abs(floats(delivered, "longitude") - east) * np.cos(np.radians(north))
            distance = 111.2 * np.maximum(across, np.abs(floats(delivered, "latitude") - north))
            corrector, cut = Corrector(project, folder), delivered.filter(distance < 75)
            around = corrector.correct(delivered.filter((distance >= 75) & (distance < 200)))
            places = {axis: xr.DataArray(floats(cut, axis)) for axis in ("longitude", "latitude")}
            found = compile_map(project, around, corrector).grids[0].interp(places)
            errors.append(found["complete_bouguer_anomaly"].to_numpy() - floats(cut, "complete_bouguer_anomaly"))
            sigmas.append(found["uncertainty"].to_numpy())
        error, sigma = np.concatenate(errors), np.concatenate(sigmas)
        print(
            f"{name}: RMS {rms(error):.1f} mGal at {len(error)} stations, {np.mean(np.abs(error) < 2 * sigma):.0%} "
            f"within two sigma; by block {', '.join(f'{rms(block):.1f}' for block in errors)}"
        )


def moho(_):
    """Writes moho.png into the working directory."""
    import matplotlib.pyplot as plt

    longitude, latitude = np.meshgrid(np.linspace(2, 23, 421), np.linspace(41, 51, 301))
    settings = Moho(depth=SHARED / "data/alps/Europe_moho_depth_2007.grd", unit="km", crs="EPSG:4326")
    height = np.maximum(open_mosaic(SHARED / "data/alps/etopo5.nc").sample(longitude, latitude), 0)
    effect = moho_effect(settings, "EPSG:4326", longitude, latitude, height)
    for name, node in (("lowest", effect.argmin()), ("highest", effect.argmax())):
        print(f"{name}: {effect.flat[node]:.0f} mGal at {longitude.flat[node]:.1f} E, {latitude.flat[node]:.1f} N")
    figure, axes = plt.subplots(2, figsize=(10, 12), layout="constrained")
    depth = open_mosaic(settings.depth, settings.crs).sample(longitude, latitude)
    for panel, values, label in zip(axes, (-depth, effect), ("Moho height [km]", "Its effect [mGal]"), strict=True):
        figure.colorbar(panel.contourf(longitude, latitude, values, 24), label=label)
        panel.contour(longitude, latitude, height, [1, 1500], colors=["black", "white"], linewidths=0.5)
        panel.set_aspect(1 / np.cos(np.radians(46)))
    figure.savefig("moho.png", dpi=90)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (synthesis, icgem, gravsoft, gap, moho)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    with tempfile.TemporaryDirectory() as scratch:
        parts[parser.parse_args().part](Path(scratch))
