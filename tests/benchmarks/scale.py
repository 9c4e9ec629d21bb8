"""The whole job at the pan-Alpine size: the time and memory of each stage, and one core against two.

    python -m tests.benchmarks.scale FOLDER                    from files to products, then with nothing changed
    python -m tests.benchmarks.scale FOLDER --multiplier 10    the same with ten times the stations
    python -m tests.benchmarks.scale FOLDER --cores            the correct stage on one core and on two

The synthetic project is written into FOLDER if it is not there, which is not timed. Nothing else may run meanwhile.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import threading
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from isogal.demo import write_demo
from isogal.storage.reading import list_runs
from isogal.storage.runs import Run

_SECONDS_BETWEEN_SAMPLES = 0.25


class Measured(NamedTuple):
    seconds: float
    # Resident bytes, by stage. Pages that the processes share count once for each.
    peaks: dict[str, int]
    # The same for the whole run, with each page counted once.
    memory: int
    run: Run
    # The share of the cores' time that a virtual machine's host gave to others. It slows a run by at least as much.
    withheld: float


def withheld_seconds(cores):
    return sum(getattr(psutil.cpu_times(percpu=True)[core], "steal", 0) for core in cores) / len(cores)


def summed(process, size):
    """Over the driver, Java and the Python workers."""
    total = 0
    with suppress(psutil.NoSuchProcess):
        for member in (process, *process.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                total += size(member)
    return total


def measure(project, out, *options, cores=None, variables=None):
    command = [sys.executable, "-m", "isogal", "run", str(project), "--out", str(out), *options]
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    peaks, stage, started = defaultdict(int), "start", time.monotonic()
    proportional = []
    withheld = withheld_seconds(allowed)
    driver = psutil.Popen(
        command,
        stdout=sys.stderr,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | (variables or {}),
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    )

    def sample():
        looked_at = 0
        while driver.returncode is None:
            resident = summed(driver, lambda member: member.memory_info().rss)
            peaks[stage] = max(peaks[stage], resident)
            # Proportional sizes are costly to read, so they are read only at a new peak.
            if resident > 1.02 * looked_at:
                looked_at = resident
                proportional.append(summed(driver, lambda member: member.memory_full_info().pss))
            time.sleep(_SECONDS_BETWEEN_SAMPLES)

    threading.Thread(target=sample, daemon=True).start()
    for line in driver.stderr:
        print(f"{time.monotonic() - started:7.1f}  {line}", end="", file=sys.stderr)
        if ": started" in line:
            stage = "tables" if line.startswith("table ") else line.partition(":")[0]
    if driver.wait():
        sys.exit("The run failed.")
    seconds = time.monotonic() - started
    withheld = (withheld_seconds(allowed) - withheld) / seconds
    return Measured(seconds, peaks, max(proportional), list_runs(project, out)[-1], withheld)


def whole_job(project, out):
    shutil.rmtree(out, ignore_errors=True)
    seconds, peaks, _, run, withheld = measure(project, out)
    print(f"The host withheld {withheld:.0%} of the cores' time.")
    print(f"{run.rows_read:,} rows\n{'stage':<12}{'seconds':>9}{'peak GB':>9}")
    for stage, spent in run.timings.items():
        print(f"{stage:<12}{spent:>9.1f}{peaks[stage] / 1e9:>9.2f}")
    print(f"{'all':<12}{seconds:>9.1f}{max(peaks.values()) / 1e9:>9.2f}")
    for name in ("tables", "products", "work/tiles", "work"):
        print(f"{name:<12}{sum(file.stat().st_size for file in (out / name).rglob('*')) / 1e6:>9,.0f} MB")
    again = measure(project, out)
    print(f"The same again: {again.run.status} in {again.seconds:.1f} s")


def one_core_and_two(project, out, pairs):
    """Java is confined to the same cores as Python. Stations and tiles are in place before either is timed."""
    if not (out / "work" / "correct").exists():
        measure(project, out, "--stage", "correct")
    seconds = {1: [], 2: []}
    for cores in (1, 2) * pairs:
        shutil.rmtree(out / "work" / "correct")
        *_, run, withheld = measure(project, out, "--stage", "correct", cores=cores)
        seconds[cores].append(spent := run.timings["correct"])
        speed = f"{run.rows_read / spent:,.0f} stations a second"
        print(f"{cores} core(s): {spent:.1f} s, {speed}, {withheld:.0%} withheld by the host", flush=True)
    ratios = [one / two for one, two in zip(seconds[1], seconds[2], strict=True)]
    each = ", ".join(f"{ratio:.2f}" for ratio in ratios)
    print(f"Two cores are {statistics.median(ratios):.2f} times as fast as one, the median of {each}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--size", default="pan-alpine", help="a size of `isogal demo`")
    parser.add_argument("--multiplier", type=int, default=1)
    parser.add_argument("--cores", type=int, nargs="?", const=3, metavar="PAIRS", help="so many pairs of runs, or 3")
    asked = parser.parse_args()
    suffix = "" if asked.multiplier == 1 else f"-x{asked.multiplier}"
    project = asked.folder / f"project{suffix}.toml"
    if not project.exists():
        project = write_demo(asked.folder, asked.size, asked.multiplier)
    out = asked.folder / f"benchmark{suffix}"
    if asked.cores:
        one_core_and_two(project, out, asked.cores)
    else:
        whole_job(project, out)


if __name__ == "__main__":
    main()
