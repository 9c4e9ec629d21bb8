"""The whole job at the pan-Alpine size: the time and memory of each stage, and one core against two.

    python -m tests.benchmarks.scale FOLDER                    from files to products, then with nothing changed
    python -m tests.benchmarks.scale FOLDER --multiplier 10    the same with ten times the stations
    python -m tests.benchmarks.scale FOLDER --cores            the correct stage on one core and on two

The synthetic project is written into FOLDER if it is not there, which is not timed. Nothing else may run meanwhile.
"""

import argparse
import os
import shutil
import subprocess
import sys
import threading
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import psutil

from isogal.demo import write_demo
from isogal.pipeline.reading import list_runs

_SECONDS_BETWEEN_SAMPLES = 0.25


def resident_bytes(process):
    """Of the driver, Java and the Python workers together. Pages that they share count once for each."""
    total = 0
    with suppress(psutil.NoSuchProcess):
        for member in (process, *process.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                total += member.memory_info().rss
    return total


def measure(project, out, *options, cores=None):
    """Run the command, and return its seconds, its peak memory in each stage, and its record."""
    command = [sys.executable, "-m", "isogal", "run", str(project), "--out", str(out), *options]
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    peaks, stage, started = defaultdict(int), "start", time.monotonic()
    driver = psutil.Popen(
        command,
        stdout=sys.stderr,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    )

    def sample():
        while driver.returncode is None:
            peaks[stage] = max(peaks[stage], resident_bytes(driver))
            time.sleep(_SECONDS_BETWEEN_SAMPLES)

    threading.Thread(target=sample, daemon=True).start()
    for line in driver.stderr:
        print(f"{time.monotonic() - started:7.1f}  {line}", end="", file=sys.stderr)
        if ": started" in line:
            stage = "tables" if line.startswith("table ") else line.partition(":")[0]
    if driver.wait():
        sys.exit("The run failed.")
    return time.monotonic() - started, peaks, list_runs(project, out)[-1]


def whole_job(project, out):
    shutil.rmtree(out, ignore_errors=True)
    seconds, peaks, run = measure(project, out)
    print(f"{run.rows_read:,} rows\n{'stage':<12}{'seconds':>9}{'peak GB':>9}")
    for stage, spent in run.timings.items():
        print(f"{stage:<12}{spent:>9.1f}{peaks[stage] / 1e9:>9.2f}")
    print(f"{'other':<12}{seconds - sum(run.timings.values()):>9.1f}")
    print(f"{'all':<12}{seconds:>9.1f}{max(peaks.values()) / 1e9:>9.2f}")
    for name in ("tables", "products", "work/tiles", "work"):
        print(f"{name:<12}{sum(file.stat().st_size for file in (out / name).rglob('*')) / 1e6:>9,.0f} MB")
    seconds, _, run = measure(project, out)
    print(f"The same again: {run.status} in {seconds:.1f} s")


def one_core_and_two(project, out):
    """Java is confined to the same cores as Python. Stations and tiles are in place before either is timed."""
    if not (out / "work" / "correct").exists():
        measure(project, out, "--stage", "correct")
    seconds = {}
    for cores in (1, 2):
        shutil.rmtree(out / "work" / "correct")
        run = measure(project, out, "--stage", "correct", cores=cores)[2]
        seconds[cores] = run.timings["correct"]
        print(f"{cores} core(s): {seconds[cores]:.1f} s, {run.rows_read / seconds[cores]:,.0f} stations a second")
    print(f"Two cores are {seconds[1] / seconds[2]:.2f} times as fast as one.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--size", default="pan-alpine", help="a size of `isogal demo`")
    parser.add_argument("--multiplier", type=int, default=1)
    parser.add_argument("--cores", action="store_true")
    asked = parser.parse_args()
    suffix = "" if asked.multiplier == 1 else f"-x{asked.multiplier}"
    project = asked.folder / f"project{suffix}.toml"
    if not project.exists():
        project = write_demo(asked.folder, asked.size, asked.multiplier)
    (one_core_and_two if asked.cores else whole_job)(project, asked.folder / f"benchmark{suffix}")


if __name__ == "__main__":
    main()
