"""The small demo, compiled without Spark, with awkward names and a confidential source."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa

from isogal.demo import write_demo
from isogal.project import Project, load_project
from isogal.stages.correct.corrector import Corrector
from isogal.stages.correct.local import reduce_project
from isogal.stages.grid import Compilation, compile_map
from isogal.stages.homogenize.source import plan_source

AWKWARD_IDS = ("</script><script>window.ran=1</script>", "=1+1", "a'b", "../x", "007", "<img src=x>", "@SUM(A1)")
AWKWARD_SOURCE = "../<script>a'b$\\frac$"
SECRET_SOURCE, SECRET_ROW = "italy", "damaged-1"
RUN_ID = "20260101-000000-test"


@dataclass
class World:
    file: Path
    project: Project
    compilation: Compilation
    rejected: pa.Table
    run: dict
    store: Path
    scratch: TemporaryDirectory


@cache
def small_world():
    scratch = TemporaryDirectory(prefix="isogal-test-")
    file = write_demo(scratch.name, "small")
    text = file.read_text().replace('name = "austria"', f"name = '''{AWKWARD_SOURCE}'''")
    text += '[quality]\ndrop = ["IT00033"]\n'
    file.write_text(text.replace(f'name = "{SECRET_SOURCE}"', f'name = "{SECRET_SOURCE}"\nconfidential = true'))
    stations_file = file.parent / "stations" / "austria.csv"
    text = stations_file.read_text()
    for number, name in enumerate(AWKWARD_IDS, 1):
        text = text.replace(f"AT{number:05};", f"{name};")
    stations_file.write_text(text + "<b>bad</b>;;;;\n")

    project, store = load_project(file), file.parent / "tiles"
    stations, rejected = reduce_project(project, store)
    run = {
        "run_id": RUN_ID,
        "started": "2026-01-01T00:00:00+00:00",
        "versions": {"isogal": "0.1.0"},
        "sources": {source.name: plan_source(project, source).description for source in project.source},
        "inputs": {str(stations_file): "0" * 64},
        "counts": {},
        "timings": {"correct": 1.0},
    }
    return World(
        file, project, compile_map(project, stations, Corrector(project, store)), rejected, run, store, scratch
    )
