"""The time to write report.html with its print figures, and its size, for a finished run.

isogal demo DIR --size pan-alpine
python -m tests.benchmarks.report DIR/project.toml [OUT]
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import xarray as xr

from isogal.columns.quality import QUALITY
from isogal.project import load_project
from isogal.stages.grid import Compilation
from isogal.stages.publish.products import NEEDED_COLUMNS
from isogal.storage.reading import list_runs, output_folder, products_folder, read_table


def main(file, out=None):
    receipt = max(Path(output_folder(file, out), "work", "grid").glob("*.json"), key=lambda path: path.stat().st_mtime)
    stations = read_table(file, out, "stations", [*NEEDED_COLUMNS, *(column.name for column in QUALITY)])
    grid = xr.load_dataset(f"{products_folder(file, out)}/grid.nc")
    compilation = Compilation(stations, [grid], json.loads(receipt.read_text())["facts"]["summary"])
    run = vars([run for run in list_runs(file, out) if run.has_tables][-1])
    arguments = load_project(file), compilation, read_table(file, out, "rejected"), run | {"started": ""}

    with tempfile.TemporaryDirectory() as folder:
        started, started_cpu = time.perf_counter(), time.process_time()
        # A run pays for importing Matplotlib too.
        from isogal.stages.publish.report.render import write_report

        write_report(*arguments, Path(folder))
        seconds, cpu = time.perf_counter() - started, time.process_time() - started_cpu
        megabytes = Path(folder, "report.html").stat().st_size / 1e6
    print(f"{len(stations):,} stations, {grid['uncertainty'].size:,} nodes")
    print(f"report.html and figures: {seconds:.1f} s ({cpu:.1f} s of CPU); report.html: {megabytes:.1f} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
