"""The main job."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING

from isogal.base.errors import InputError
from isogal.base.progress import log, logging_failure
from isogal.pipeline.failures import to_user_error
from isogal.pipeline.job import Job
from isogal.pipeline.plan import check_stage, chosen_sources, make_plan
from isogal.pipeline.publication import roll_back
from isogal.pipeline.spark.jars import MissingJars, delta_jars
from isogal.pipeline.summary import RunSummary
from isogal.project import load_project
from isogal.storage import tables
from isogal.storage.locking import Busy, lock
from isogal.storage.output_folder import OutLike, Output, ProjectLike
from isogal.storage.runs import Run, last_good, read_runs, record
from isogal.storage.stage_cache import STATION_STAGES

if TYPE_CHECKING:
    from isogal.pipeline.spark.session import SparkSession


def run(
    project: ProjectLike,
    out: OutLike = None,
    spark: "SparkSession | None" = None,
    *,
    stage: str | None = None,
    countries: Sequence[str] = (),
    parquet_fallback: bool = False,
) -> RunSummary:
    """Turn a project's station files into tables and products. Only what has changed is computed again.

    Parameters
    ----------
    project : path or URI
        The project file.
    out : path or URI, optional
        The folder for `tables/` and `products/`. By default `out/` beside the project file.
    spark : SparkSession, optional
        A session to work in, which is left running. By default the active one, or a new one.
    stage : {"ingest", "homogenize", "correct", "assess", "grid", "publish"}, optional
        Stop after this stage.
    countries : list of str
        Read only the sources of these countries. The others stay as they were last published.
    parquet_fallback : bool
        Write Parquet, with a warning, if the Delta jars cannot be had.

    Returns
    -------
    RunSummary
        The run's id, status and counts, and where its tables and products are.

    Examples
    --------
    >>> import isogal
    >>> summary = isogal.run("plateau.toml")
    >>> summary.status, summary.rows_used
    ('published', 3)
    >>> isogal.run("plateau.toml").status
    'unchanged'
    """
    current = Run(stage=check_stage(stage))
    settings = load_project(project)
    chosen = chosen_sources(settings, [countries] if isinstance(countries, str) else countries)
    output = Output.of(project, out)
    storage = _storage(output, settings.storage.format, parquet_fallback and spark is None)
    makes_map = current.stage not in STATION_STAGES

    with ExitStack() as held:
        try:
            held.enter_context(lock(output, "work", shared=True))
            confirm = held.enter_context(lock(output, "tables")) if makes_map else None
            earlier = last_good(read_runs(output))
            plan = make_plan(settings, output, chosen, earlier, with_others=makes_map)
        except OSError as error:
            raise to_user_error(error, output) from None
        try:
            job = Job(plan, output, storage, current, earlier, spark, held)
            # YARN counts an application as failed if it never starts Spark.
            if "PYSPARK_GATEWAY_PORT" in os.environ:
                job.start_spark()
            job.run_stages(confirm)
        except Exception as error:
            shown = to_user_error(error, output)
            _clear_up(output, storage, current, earlier if makes_map else None, shown)
            if shown is error:
                raise
            raise shown from error
    return RunSummary.of(current, output, storage)


def _storage(output: Output, wanted: str, fallback: bool) -> str:
    stored = tables.stored_format(output)
    if fallback and wanted == "delta" and stored != "delta":
        if stored == "parquet":
            log.warning("going on with Parquet, because %s already has that format", output.tables)
            return stored
        try:
            delta_jars()
        except MissingJars as missing:
            log.warning("the Delta jars are missing (%s), so this run goes on with Parquet", missing.cause)
            return "parquet"
    if stored not in (None, wanted):
        raise InputError(
            f"{output.tables}: holds {stored} tables, and the project asks for {wanted}. "
            f'Write format = "{stored}" under [storage], or use another folder for --out.'
        )
    if wanted == "delta":
        tables.check_delta_location(output)
    for name in tables.TABLE_SPECS:
        # Refuses a table of a newer format before any work is done.
        tables.open_snapshot(output, name)
    return wanted


def _clear_up(output: Output, storage: str, current: Run, earlier: Run | None, error: BaseException) -> None:
    """Undo what a failed run wrote, and record it. A run that was refused or could not start leaves no row."""
    if isinstance(error, Busy):
        return
    with logging_failure("recording the failed run", Exception):
        if any(other.run_id == current.run_id for other in read_runs(output)):
            return
        (output.archive / current.run_id).remove()
        if not isinstance(error, InputError) and current.timings:
            if earlier is not None and storage == "delta":
                roll_back(output, earlier, current)
            current.status = "failed"
            current.message = f"{type(error).__name__}: {error}"[:2000]
            current.stations_version = current.rejected_version = current.published_by = None
            record(output, storage, current)
