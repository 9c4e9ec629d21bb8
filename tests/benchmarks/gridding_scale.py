"""Time and memory of assess and grid, on synthetic stations laid out like the pan-Alpine ones.

python -m tests.benchmarks.gridding_scale [STATIONS]
"""

import logging
import resource
import sys
import time

import numpy as np
import pyarrow as pa
from scipy.ndimage import map_coordinates

from isogal.base.arrays import floats, has_flag
from isogal.stages.assess.assessment import assess
from isogal.stages.grid import make_grids
from tests.interpolation import surveys

REGION = (2, 23, 41, 51)


def synthetic_field(random):
    """A function of longitude and latitude with a power-law spectrum, smooth below about 8 km."""
    north, east = np.meshgrid(np.fft.fftfreq(1024, 1.1), np.fft.rfftfreq(1536, 1.05), indexing="ij")
    wavenumber = np.hypot(north, east)
    spectrum = (wavenumber + 0.002) ** -1.7 * np.exp(-8 * wavenumber) * np.exp(2j * np.pi * random.random(east.shape))
    grid = np.fft.irfft2(spectrum)
    grid *= 40 / grid.std()
    return lambda x, y: map_coordinates(grid, [(y - 41) / 10 * 1023, (x - 2) / 21 * 1535], mode="nearest")


def synthetic_stations(count, field, random):
    """A third on land in ten sources, and two thirds on 400 crossing ship tracks; blunders in one in 500."""
    along = np.linspace(0, 1, count * 2 // 3 // 400)
    start = random.uniform([2, 41], [23, 44], (400, 1, 2))
    end = np.clip(start + random.uniform([-4, -3], [4, 3], (400, 1, 2)), [2, 41], [23, 44])
    sea = (start + along[:, None] * (end - start)).reshape(-1, 2)
    land = random.uniform([2, 44], [23, 51], (count - len(sea), 2))
    longitude, latitude = np.vstack([sea, land]).T
    on_land = np.arange(count) >= len(sea)
    sigma, planted = np.where(on_land, 0.2, 1.0), random.random(count) < 0.002
    values = field(longitude, latitude) + sigma * random.normal(size=count) + planted * random.uniform(10, 60, count)
    table = surveys.station_table(longitude, latitude, values, sigma=sigma)
    source = np.where(on_land, np.minimum((longitude - 2) // 2.1, 9), 10).astype(int)
    for name, words, codes in (("source", "abcdefghijs", source), ("kind", ["marine", "land"], on_land.astype(int))):
        table = table.set_column(table.column_names.index(name), name, pa.array(list(words)).take(codes))
    return table, planted


def main():
    count, random = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000, np.random.default_rng(0)
    field, project = (
        synthetic_field(random),
        surveys.project_of(*"abcdefghijs", grid={"spacing": "2 km", "region": REGION}),
    )
    stations, planted = synthetic_stations(count, field, random)
    assess(project, stations.take(np.arange(0, count, count // 200)))  # Compiles the kernels.
    logging.basicConfig(level=logging.INFO, format="  %(message)s")
    started, used = time.perf_counter(), time.process_time()
    result = make_grids(project, assess(project, stations), surveys.Ridges())
    seconds, used = time.perf_counter() - started, time.process_time() - used
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20

    grid, flagged = result.grids[0], has_flag(result.stations, "blunder")
    errors = grid["complete_bouguer_anomaly"] - field(*np.meshgrid(grid["longitude"], grid["latitude"]))
    tested = np.isfinite(floats(result.stations, "cv_residual")).sum()
    print(f"{count:,} stations ({tested:,} left out in turn) onto {int(errors.count()):,} nodes")
    print(f"{seconds:.1f} s, {used:.1f} s of CPU time, peak memory {peak:.2f} GB")
    print(f"blunders found {flagged[planted].mean():.1%}, others flagged {flagged[~planted].mean():.3%}")
    inside = int((abs(errors) <= 2 * grid["uncertainty"]).sum()) / int(errors.count())
    print(f"grid less truth: {float(errors.std()):.2f} mGal RMS, {inside:.1%} within two sigma")


if __name__ == "__main__":
    main()
