"""Speed of the mass correction on one core, in turns with another checkout.

python -m tests.benchmarks.terrain_against_release RELEASE [CASE ...]

RELEASE is the folder of that checkout. A case is `synthetic`, or a folder of ../shared/cases. Each side runs in a
process of its own, with its kernels compiled and its tiles built, on the same stations.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from isogal.terrain import Topography
from tests.benchmarks.terrain import CASES, real, synthetic

# Uses only public names, which both sides have. For each line that it reads, it prints its CPU seconds.
WORKER = """
import sys, time
import numpy as np
import isogal
places, dem = np.load(sys.argv[1]), sys.argv[2:]
for line in sys.stdin:
    started = time.process_time()
    isogal.mass_correction(*places, dem)
    print(time.process_time() - started, flush=True)
"""


def write_stations(path: Path, ground: Topography, box, count: int) -> None:
    random = np.random.default_rng(0)
    longitude, latitude = random.uniform(*box[:2], count), random.uniform(*box[2:], count)
    np.save(path, [longitude, latitude, ground.height_at(longitude, latitude) + random.normal(0, 10, count)])


def start(checkout: Path, folder: Path, dem: list[str]) -> subprocess.Popen:
    environment = os.environ | {"PYTHONPATH": str(checkout / "lib"), "ISOGAL_TILES": tempfile.mkdtemp(dir=folder)}
    command = [sys.executable, "-c", WORKER, str(folder / "stations.npy"), *dem]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment)


def seconds(worker: subprocess.Popen) -> float:
    print(file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def measure(name: str, release: Path, folder: Path, count: int, turns: int) -> None:
    ground, box = synthetic(folder) if name == "synthetic" else real(name)
    write_stations(folder / "stations.npy", ground, box, count)
    dem = [pattern_of(entry.raster.files) for entry in ground.dems]
    with start(Path(__file__).resolve().parents[2], folder, dem) as today, start(release, folder, dem) as released:
        # The first turn compiles the kernels and builds the tiles.
        times = np.array([[seconds(today), seconds(released)] for _ in range(turns + 1)])[1:]
    rates = count / times.min(axis=0)
    print(f"{name:14}{rates[0]:12,.0f}{rates[1]:12,.0f}{rates[0] / rates[1]:9.1%}")


def pattern_of(files: list[str]) -> str:
    first = Path(files[0])
    return str(first if len(files) == 1 else first.with_stem("*"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    present = ["coast-ranges", "oetztal", "tyrol-5m"] if CASES.is_dir() else []
    parser.add_argument("release", type=Path)
    parser.add_argument("cases", nargs="*", default=[*present, "synthetic"])
    parser.add_argument("--stations", type=int, default=50_000)
    parser.add_argument("--turns", type=int, default=5)
    arguments = parser.parse_args()
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    print(f"{'stations/s':14}{'today':>12}{'release':>12}{'ratio':>9}")
    for name in arguments.cases:
        with tempfile.TemporaryDirectory() as folder:
            measure(name, arguments.release, Path(folder), arguments.stations, arguments.turns)


if __name__ == "__main__":
    main()
