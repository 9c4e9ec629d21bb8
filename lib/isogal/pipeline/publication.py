"""The publish stage. Everything is made aside first; the run's row in `runs` then makes it current."""

import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

from isogal.base.progress import log
from isogal.columns import REJECTED, arrow_schema
from isogal.pipeline.plan import Plan
from isogal.project import Project
from isogal.storage import tables
from isogal.storage.atomic_swap import replace_folder
from isogal.storage.delta_protocol import features_that_need_spark, open_delta
from isogal.storage.locking import Confirm
from isogal.storage.output_folder import Output
from isogal.storage.path import StoragePath
from isogal.storage.runs import Fingerprints, Run, record
from isogal.storage.stage_cache import StageResult

if TYPE_CHECKING:
    from isogal.stages.grid import Compilation

# Among the products, with the id of the run that made them.
RUN_FILE = "run.txt"
_REJECTED_OF_A_SOURCE = 1000
_OUTCOME = (
    *("rows_read", "rows_rejected", "rows_used", "cv_rms", "counts"),
    *("published_by", "stations_version", "rejected_version"),
)


def table_is_current(output: Output, name: str, earlier: Run | None, fingerprint: str) -> bool:
    """Whether other programs see exactly the table that the last good run left, and it has this fingerprint."""
    snapshot = tables.open_snapshot(output, name)
    if snapshot is None or earlier is None or not snapshot.fingerprint == earlier.fingerprint_of(name) == fingerprint:
        return False
    recorded = tables.open_snapshot(output, name, earlier.version_of(name))
    return recorded is not None and snapshot.has_rows_of(recorded) and snapshot.is_whole() and recorded.is_whole()


def stale_tables(output: Output, earlier: Run | None, fingerprints: Fingerprints) -> list[str]:
    wanted = {"stations": fingerprints["stations"], "rejected": fingerprints["rejected"]}
    return [name for name, fingerprint in wanted.items() if not table_is_current(output, name, earlier, fingerprint)]


def is_published(output: Output, earlier: Run, fingerprints: Fingerprints) -> bool:
    """Whether the last good run left the tables and products with these fingerprints, and they are still there."""
    if earlier.fingerprints["products"] != fingerprints["products"] or stale_tables(output, earlier, fingerprints):
        return False
    return (output.archive / str(earlier.published_by) / RUN_FILE).exists()


def record_unchanged(output: Output, storage: str, project: Project, run: Run, earlier: Run, confirm: Confirm) -> None:
    from isogal.stages.publish.confidential import publication_warning

    for name in _OUTCOME:
        setattr(run, name, getattr(earlier, name))
    run.status = "unchanged"
    if warning := publication_warning(project):
        log.warning("%s", warning)
    make_current(output, storage, run, confirm)


def roll_back(output: Output, earlier: Run, failed: Run) -> None:
    """Restore any Delta table that a failed run had committed already."""
    for name in tables.TABLE_SPECS:
        snapshot = tables.open_snapshot(output, name)
        if snapshot and snapshot.fingerprint == failed.fingerprint_of(name) != earlier.fingerprint_of(name):
            table = open_delta(snapshot.folder)
            if features := features_that_need_spark(table):
                log.warning("%s is not rolled back, because it has the feature %s", snapshot.folder, features[0])
            else:
                table.restore(earlier.version_of(name))


def write_products(
    output: Output, plan: Plan, compilation: "Compilation", homogenized: Sequence[StageResult], run: Run
) -> None:
    """Write the products into the archive, through a local folder, since GDAL and netCDF need a disk."""
    from isogal.stages.publish.products import publish
    from isogal.stages.publish.provenance import Provenance

    schema = arrow_schema(REJECTED)
    samples = [
        result.dataset(schema).head(min(count, _REJECTED_OF_A_SOURCE), filter=pc.field("reason").is_valid())
        for result in homogenized
        if (count := result.metadata["rejected"])
    ]
    provenance = Provenance(
        run_id=run.run_id,
        started=run.started.isoformat(timespec="seconds"),
        versions=run.versions,
        sources=run.sources,
        inputs=run.inputs,
        counts=run.counts,
        timings=run.timings,
        credits=plan.public.credits,
    )
    with tempfile.TemporaryDirectory(prefix="isogal-products-") as scratch:
        publish(
            plan.project, compilation, pa.concat_tables([schema.empty_table(), *samples]), provenance, Path(scratch)
        )
        made = StoragePath.at(scratch)
        for name in made.file_sizes():
            (output.archive / run.run_id / name).copy_from(made / name)
    (output.archive / run.run_id / RUN_FILE).write_bytes(f"{run.run_id}\n".encode())


def make_current(output: Output, storage: str, run: Run, confirm: Confirm) -> None:
    """Record the run, and bring the folders that other programs read into line with it, if they are not."""
    with ExitStack() as swaps:
        made = output.archive / str(run.published_by)
        shown_run = _run_of(output.products)
        if shown_run != run.published_by or not made.file_sizes().keys() <= output.products.file_sizes().keys():
            _save_additions(output, shown_run or f"before-{run.run_id}")
            if (made / RUN_FILE).exists():
                swaps.enter_context(replace_folder(made, output.products, output.drafts, last=RUN_FILE))
        for name in tables.TABLE_SPECS if storage == "parquet" else ():
            visible = tables.open_snapshot(output, name)
            if visible is None or visible.version != run.version_of(name):
                version = tables.parquet_versions(output, name) / str(run.version_of(name))
                swaps.enter_context(
                    replace_folder(version, output.tables / name, output.drafts, last=tables.PROPERTIES_FILE)
                )
        confirm()
        record(output, storage, run)


def _run_of(products: StoragePath) -> str | None:
    if not (products / RUN_FILE).exists():
        return None
    name = (products / RUN_FILE).read_bytes().decode(errors="replace").strip()
    return name if name.replace("-", "").isalnum() else None


def _save_additions(output: Output, run_id: str) -> None:
    """Files that somebody has put among the products go into the archive with the run that they belong to."""
    kept = output.archive / run_id
    for name in output.products.file_sizes().keys() - kept.file_sizes().keys():
        (kept / name).copy_from(output.products / name)
