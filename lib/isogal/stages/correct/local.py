"""Station files to anomalies in one process, with the batch functions that the Spark stages call."""

import os
from functools import partial
from typing import Any

import pyarrow as pa

from isogal.base.arrays import has_flag
from isogal.base.files import cache_folder
from isogal.base.parallel import map_threads
from isogal.project import Project
from isogal.project.source import Source
from isogal.stages.correct.corrector import Corrector
from isogal.stages.homogenize.source import SourcePlan, check_acceptance, plan_source, split_rejected


def default_store() -> str:
    """The tile store of work that has no output folder."""
    return os.environ.get("ISOGAL_TILES") or str(cache_folder() / "tiles")


def reduce_project(project: Project, store: str | os.PathLike[str] | None = None) -> tuple[pa.Table, pa.Table]:
    """The stations and the rejected rows, both in input order."""
    corrector = Corrector(project, store or default_store())
    accepted, rejected = zip(*(_take_in(project, source) for source in project.source), strict=True)
    stations = corrector.in_parallel(pa.concat_tables(accepted))
    corrector.check_coverage(len(stations), stations.filter(has_flag(stations, "incomplete_dem")))
    return stations, pa.concat_tables(rejected)


def _take_in(project: Project, source: Source) -> tuple[pa.Table, pa.Table]:
    source_plan = plan_source(project, source)
    accepted, rejected = split_rejected(
        pa.concat_tables(map_threads(partial(_homogenized, source_plan), source_plan.chunks))
    )
    check_acceptance(source, len(accepted), len(rejected), rejected)
    return accepted, rejected


def _homogenized(source_plan: SourcePlan, chunk: Any) -> pa.Table:
    return source_plan.homogenize(source_plan.ingest(chunk))
