"""Station files to anomalies in one process, with the batch functions that the Spark stages call."""

import os

import pyarrow as pa

from isogal.base.arrays import with_flags
from isogal.base.errors import InputError
from isogal.base.files import cache_folder
from isogal.base.parallel import map_threads
from isogal.base.progress import log
from isogal.project import Project
from isogal.stages.correct.checks import check_map, check_settings, off_dem, warn_of_stations
from isogal.stages.correct.corrector import Corrector
from isogal.stages.homogenize.source import SourcePlan, check_acceptance, plan_source, split_rejected
from isogal.stages.public_inputs import resolve_public


def default_store() -> str:
    """The tile store of work that has no output folder."""
    return os.environ.get("ISOGAL_TILES") or str(cache_folder() / "tiles")


def reduce_project(project: Project, store: str | os.PathLike[str] | None = None) -> tuple[pa.Table, pa.Table]:
    """The stations and the rejected rows, both in input order."""
    check_settings(project)
    project = resolve_public(project).project
    corrector = Corrector(project, store or default_store())
    plans = [plan_source(project, source) for source in project.source]
    accepted, rejected = zip(*map(_take_in, plans), strict=True)
    stations = corrector.in_parallel(pa.concat_tables(accepted))
    warn_of_stations(corrector, stations, {plan.source.name: plan.description for plan in plans})
    try:
        check_map(project, stations)
    except InputError as error:
        log.warning("`isogal run` would stop here: %s", error)
    return with_flags(stations, {"off_dem": off_dem(project, stations)}), pa.concat_tables(rejected)


def _take_in(plan: SourcePlan) -> tuple[pa.Table, pa.Table]:
    parts = map_threads(lambda chunk: plan.homogenize(plan.ingest(chunk)), plan.chunks)
    accepted, rejected = split_rejected(pa.concat_tables(parts))
    check_acceptance(plan.source, len(accepted), len(rejected), rejected)
    return accepted, rejected
