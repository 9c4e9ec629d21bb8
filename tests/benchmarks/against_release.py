"""Whole runs of today's code and of the released commit, in turns, since a shared machine's speed drifts.

    python -m tests.benchmarks.against_release FOLDER [--turns 3] [CASE ...]

The cases are `clear-lake` and `pan-alpine`. After each pan-Alpine run of today's code, one line of one country's file
is changed and the run repeated. The last such run is compared with a run from scratch. The release and the synthetic
project are put into FOLDER if they are not there. Nothing else may run meanwhile.
"""

import argparse
import re
import shutil
import statistics
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from isogal.demo import write_demo
from isogal.project import load_project
from tests.benchmarks.scale import measure
from tests.pipeline.world import Outcome, assert_same_rows
from tests.release.installing import CHECKOUT, install_release

CLEAR_LAKE = CHECKOUT.parent / "shared" / "data" / "clear-lake" / "project.toml"


def from_scratch(project, out, variables=None):
    shutil.rmtree(out, ignore_errors=True)
    return measure(project, out, variables=variables)


@contextmanager
def one_line_changed(project):
    """The last digit of a line in the middle of Austria's file becomes another."""
    [path] = [Path(source.path[0]) for source in load_project(project).source if source.country == "AT"]
    before = path.read_bytes()
    digit = re.compile(rb"\d(?=\D*\n)").search(before, len(before) // 2)
    path.write_bytes(before[: digit.start()] + b"%d" % ((int(digit[0]) + 5) % 10) + before[digit.end() :])
    try:
        yield
    finally:
        path.write_bytes(before)


def compare(name, project, folder, sides, turns):
    measured = defaultdict(list)
    for turn in range(turns):
        for side in sorted(sides, reverse=turn % 2):
            measured[side].append(from_scratch(project, folder / side, sides[side]))
            if side == "today" and name == "pan-alpine":
                with one_line_changed(project):
                    measured["one line"].append(measure(project, folder / side))
    print(f"\n{name:<12}{'peak GB':>8}{'median s':>10}  each turn")
    for side, runs in measured.items():
        seconds = [run.seconds for run in runs]
        peak = max(max(run.peaks.values()) for run in runs) / 1e9
        print(
            f"{side:<12}{peak:>8.2f}{statistics.median(seconds):>10.1f}  {', '.join(f'{one:.1f}' for one in seconds)}"
        )
        print(f"  with shared pages counted once: {max(run.memory for run in runs) / 1e9:.2f} GB")
        for stage in runs[0].run.timings:
            spent = statistics.median(run.run.timings[stage] for run in runs)
            print(f"  {stage:<10}{max(run.peaks[stage] for run in runs) / 1e9:>8.2f}{spent:>10.1f}")
    for side, other in (("today", "release"), ("one line", "today")):
        if ratios := [one.seconds / two.seconds for one, two in zip(measured[side], measured[other], strict=False)]:
            print(f"{side} / {other}: {statistics.median(ratios):.2f}, of {', '.join(f'{one:.2f}' for one in ratios)}")
    if measured["one line"]:
        assert all(list(run.run.computed["correct"]) != list(run.run.counts) for run in measured["one line"])
        with one_line_changed(project):
            from_scratch(project, folder / "scratch")
        updated, fresh = (Outcome.of(project, folder / name) for name in ("today", "scratch"))
        assert_same_rows(updated.stations, fresh.stations)
        assert updated.rejected.equals(fresh.rejected)
        xr.testing.assert_allclose(updated.grid, fresh.grid, rtol=0, atol=1e-4)
        print("After the change, the tables and the grid equal those of a run from scratch.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=["clear-lake", "pan-alpine"])
    parser.add_argument("--turns", type=int, default=3)
    asked = parser.parse_intermixed_args()
    folder = asked.folder.resolve()
    if not (installed := folder / "installed").exists():
        install_release(installed)
    sides = {"today": {}, "release": {"PYTHONPATH": str(installed)}}
    projects = {"clear-lake": CLEAR_LAKE, "pan-alpine": folder / "project.toml"}
    if "pan-alpine" in asked.cases and not projects["pan-alpine"].exists():
        write_demo(folder, "pan-alpine")
    # Untimed, so that both sides have compiled their kernels, and today's second run has saved Java's classes.
    for side in ("release", "today", "today"):
        from_scratch(write_demo(folder / "small", "small"), folder / side, sides[side])
    for name in asked.cases:
        compare(name, projects[name], folder, sides, asked.turns)


if __name__ == "__main__":
    main()
