"""Compact the tables, and remove what no kept run needs. No JVM is needed."""

import re
from dataclasses import dataclass, replace

from isogal.base.progress import log
from isogal.pipeline.publication import make_current, table_is_current
from isogal.storage import tables
from isogal.storage.delta_protocol import features_that_need_spark, open_delta
from isogal.storage.locking import lock
from isogal.storage.output_folder import OutLike, Output, ProjectLike
from isogal.storage.path import StoragePath
from isogal.storage.runs import RUNS, Run, check_recordable, find_run, read_runs, write_rows
from isogal.storage.stage_cache import STAGES, StageCache


@dataclass(frozen=True)
class Savings:
    files_before: int
    files_after: int
    bytes_before: int
    bytes_after: int
    publications: int

    def __str__(self) -> str:
        return (
            f"{self.files_before:,} files of {self.bytes_before / 1e6:,.1f} MB are now "
            f"{self.files_after:,} files of {self.bytes_after / 1e6:,.1f} MB. Published runs kept: {self.publications}."
        )


def maintain(project: ProjectLike, out: OutLike = None, keep: int | None = None) -> Savings:
    """Compact the output. With `keep`, delete the rows and products of all but that many published runs."""
    output = Output.of(project, out)
    find_run(output, None)
    check_recordable(output)
    storage = str(tables.stored_format(output))
    with lock(output, "work") as confirm:
        before = output.root.file_sizes()
        runs = read_runs(output)
        good = [run for run in runs if run.has_tables]
        published = list(dict.fromkeys(run.published_by for run in good))[-(keep or len(good)) :]
        kept = [run for run in good if run.published_by in published]

        fresh = Run()
        current = replace(good[-1], run_id=fresh.run_id, started=fresh.started, status="maintained", stage=None)
        current.timings = {}
        current.computed = {}
        if storage == "delta":
            _compact_delta(output, current)
        make_current(output, storage, current, confirm)

        for name in tables.TABLE_SPECS:
            _vacuum(output, storage, name, {run.version_of(name) for run in (*kept, current)})
        _compact_runs(output, storage, current.run_id)
        for folder in output.archive.children():
            # Files that were among the products before any run are not ours to remove.
            if folder.name not in published and not folder.name.startswith("before-"):
                folder.remove()
        _clear_work(output, runs[[run.run_id for run in runs].index(str(current.published_by)) :])
        if keep is not None:
            oldest = str(published[0])
            for log_file in (output.root / "logs").children():
                if log_file.name < oldest:
                    log_file.remove()
        after = output.root.file_sizes()
    return Savings(len(before), len(after), sum(before.values()), sum(after.values()), len(published))


def _compact_delta(output: Output, current: Run) -> None:
    for name in tables.TABLE_SPECS:
        # A version that no run recorded must not become a run's by being compacted.
        if table_is_current(output, name, current, current.fingerprint_of(name)):
            table = open_delta(output.tables / name)
            if not features_that_need_spark(table):
                table.optimize.compact()
            setattr(current, f"{name}_version", table.version())


def _vacuum(output: Output, storage: str, name: str, versions: set[int]) -> None:
    if storage == "parquet":
        for folder in tables.parquet_versions(output, name).children():
            if folder.name not in map(str, versions):
                folder.remove()
    else:
        _vacuum_delta(output.tables / name, versions)


def _vacuum_delta(folder: StoragePath, versions: set[int]) -> None:
    """Delete the files of all other versions at once, which is safe because the lock keeps writers out."""
    table = open_delta(folder)
    if features := features_that_need_spark(table):
        log.warning(
            "%s keeps all its files, because it has the Delta feature %s. Use OPTIMIZE and VACUUM in Spark.",
            folder,
            ", ".join(features),
        )
        return
    present = sorted(version for version in versions if version <= table.version())
    table.vacuum(0, dry_run=False, enforce_retention_duration=False, full=True, keep_versions=present)
    table.create_checkpoint()
    # On a disk Hadoop writes a hidden checksum beside each file, and the vacuum passes over hidden files.
    paths = {entry.path for entry in folder.entries(recursive=True)}
    for path in paths:
        if (checksum := re.fullmatch(r"(.*/)\.(.+)\.crc", path)) and "".join(checksum.groups()) not in paths:
            folder.system.delete_file(path)


def _compact_runs(output: Output, storage: str, run_id: str) -> None:
    folder = output.tables / "runs"
    if storage == "delta":
        if not features_that_need_spark(table := open_delta(folder)):
            table.optimize.compact()
        _vacuum_delta(folder, set())
        return
    snapshot = tables.open_snapshot(output, "runs")
    assert snapshot is not None
    write_rows(snapshot.dataset(RUNS).to_table(), folder / f"until-{run_id}.parquet")
    for file in snapshot.files:
        (folder / file).remove()


def _clear_work(output: Output, needing: list[Run]) -> None:
    """Keep the stage results and tiles of the current tables, and of the stages that have run since."""
    needed = {run.fingerprints.get("stations") for run in needing}
    for run in needing:
        for source in run.fingerprints.get("sources", {}).values():
            needed |= {source["read"], source["corrected"]}
    for run in needing:
        needed.update(run.fingerprints.get("catalog_tables", ()))
        if gridded := StageCache(output).find("grid", run.fingerprints.get("stations", "")):
            needed.update(gridded.metadata.get("nodes", ()))
    for stage in (*STAGES, "nodes", "catalog"):
        folder = output.work / stage
        in_use = set()
        for receipt in folder.children():
            if receipt.name.removesuffix(".json") in needed and (content := receipt.read_json()):
                in_use |= {receipt.path, (folder / content["folder"]).path}
        _remove_all_but(folder, in_use)
    layers = {key for run in needing for key in run.fingerprints.get("tiles", ())}
    _remove_all_but(output.tiles, {(output.tiles / key).path for key in layers})
    output.drafts.remove()


def _remove_all_but(folder: StoragePath, paths: set[str]) -> None:
    for child in folder.children():
        if any(path.startswith(f"{child.path}/") for path in paths):
            _remove_all_but(child, paths)
        elif child.path not in paths:
            child.remove()
