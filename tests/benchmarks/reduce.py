"""Time and memory of `isogal reduce`, each run in a new process with an empty tile store.

python -m tests.benchmarks.reduce clear-lake   the real survey
python -m tests.benchmarks.reduce stations     100,000 and 1,000,000 synthetic stations on real terrain, with the sea
python -m tests.benchmarks.reduce cores        the corrections alone, on one core and on two
python -m tests.benchmarks.reduce large-dem    a synthetic DEM of 2 billion cells; needs 5 GB of disk
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from isogal.base.parallel import map_threads
from isogal.project import load_project
from isogal.rasters import open_mosaic
from isogal.stages.correct.corrector import Corrector
from isogal.stages.correct.local import reduce_project
from tests.terrain import worlds

CLEAR_LAKE = Path(__file__).resolve().parents[3] / "shared" / "data" / "clear-lake"


def run(label, folder, *arguments):
    """Seconds of wall time and of CPU."""
    command = [sys.executable, "-m", "isogal", "--quiet", "reduce", *map(str, arguments), "--out", folder / "out.csv"]
    with tempfile.TemporaryDirectory(dir=folder) as tiles:
        started = time.perf_counter()
        process = subprocess.Popen(command, env=os.environ | {"ISOGAL_TILES": tiles}, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        wall, cpu = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
    if status:
        sys.exit(f"{label}: failed")
    print(f"{label:44}{wall:8.1f} s{cpu:8.1f} s of CPU{usage.ru_maxrss / 2**20:7.2f} GB", flush=True)
    return wall, cpu


def write_project(folder, count, box, height_of, rasters):
    longitude, latitude = np.random.default_rng(0).uniform(box[::2], box[1::2], (count, 2)).T
    height = height_of(longitude, latitude) + 5
    rows = np.column_stack([longitude, latitude, height, 980_300 - 0.2 * height])
    np.savetxt(folder / "s.csv", rows, "%.6f", ",", header="longitude,latitude,physical_height,gravity", comments="")
    source = '[[source]]\nname = "synthetic"\ncountry = "XX"\npath = "s.csv"\ncrs = "EPSG:4326"\n'
    entries = "".join(f"[[{key}]]\npath = '{path}'\n" for key, path in rasters)
    (folder / "project.toml").write_text(f'name = "b"\n[reduction]\nheights = "physical"\n{entries}{source}')
    return folder / "project.toml"


def clear_lake(folder):
    run("Clear Lake, which may compile the kernels", folder, CLEAR_LAKE / "project.toml")
    run("Clear Lake", folder, CLEAR_LAKE / "project.toml")


def coast_project(folder, count):
    fine, coarse = CLEAR_LAKE / "dem/*.hgt", CLEAR_LAKE / "etopo5.nc"
    rasters = [("dem", fine), ("dem", coarse), ("bathymetry", coarse)]
    return write_project(folder, count, (-123.2, -122.3, 38.4, 39.3), open_mosaic(fine).sample, rasters)


def stations(folder):
    few, many = (run(f"{count:,} stations", folder, coast_project(folder, count)) for count in (100_000, 1_000_000))
    print(f"{(many[1] - few[1]) / 9:.1f} s of CPU for each further 100,000; {many[0] / few[0]:.1f} times as long")


def cores(folder):
    """Beside it, arithmetic that shares nothing shows what the second core of this machine is worth."""
    project = load_project(coast_project(folder, 300_000))
    table, corrector = reduce_project(project, folder)[0], Corrector(project, folder)
    matrix, allowed = np.ones((128, 128), np.float32), sorted(os.sched_getaffinity(0))
    work = {
        "corrections": lambda: corrector.in_parallel(table),
        "matrix products": lambda: map_threads(lambda _: all((matrix @ matrix).size for _ in range(2000)), range(20)),
    }
    for label, function in work.items():
        seconds = []
        for count in (1, 2):
            os.sched_setaffinity(0, allowed[:count])
            with threadpool_limits(1):
                seconds.append(timeit.timeit(function, number=1))
        print(
            f"{label}: {seconds[0]:.1f} s on one core, {seconds[1]:.1f} s on two, ratio {seconds[0] / seconds[1]:.2f}"
        )


def large_dem(folder):
    size, pixel = 4500, 5
    tile = worlds.mountains((size, size), pixel, 25, 1).astype("int16")  # periodic, so copies of it join
    for row, column in np.ndindex(10, 10):
        west, north = 390_000 + column * size * pixel, 5_200_000 - row * size * pixel
        worlds.write_raster(folder / f"dem{row}{column}.tif", tile, west, north, pixel, "EPSG:25832")
    rasters = [("dem", folder / "dem*.tif"), ("dem", worlds.flat(folder / "far.tif", 2000, (9, 46), 400e3))]
    project = write_project(folder, 2000, (8.5, 9.5, 45.6, 46.4), open_mosaic(rasters[0][1]).sample, rasters)
    run(f"{100 * size**2:,} cells of {pixel} m, 2,000 stations", folder, project)


def main():
    parts = {"clear-lake": clear_lake, "stations": stations, "cores": cores, "large-dem": large_dem}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    part = parts[parser.parse_args().part]
    with tempfile.TemporaryDirectory() as folder:
        part(Path(folder))


if __name__ == "__main__":
    main()
