"""Ingest, homogenize and correct: the stages that run on executors, for the sources that need them."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession

from isogal.columns import REDUCED, REJECTED, arrow_schema, conform
from isogal.columns.observation import DELIVERED
from isogal.pipeline.plan import PlannedSource
from isogal.pipeline.spark import tasks
from isogal.pipeline.spark.map_in_arrow import map_to_folder, mapped, run_each, task_ids
from isogal.pipeline.spark.partitioning import PACKED, boundaries, partition_sizes
from isogal.stages.correct.corrector import Corrector
from isogal.stages.homogenize.source import SourcePlan, check_acceptance
from isogal.storage.stage_cache import StageCache, StageResult

BROADCAST_BYTES = 128 << 20
_TASKS_FOR_A_CORE = 8
_EXAMPLES = 1000


def _source_plan(planned: PlannedSource) -> SourcePlan:
    assert planned.source_plan is not None
    return planned.source_plan


def _names(sources: Sequence[PlannedSource]) -> list[str]:
    return [planned.source.name for planned in sources]


def ingest(spark: SparkSession, cache: StageCache, sources: Sequence[PlannedSource], *, homogenize: bool) -> None:
    """Parse the files, and homogenize in the same pass if asked."""
    stage = "homogenize" if homogenize else "ingest"
    chunks = [(source_plan, chunk) for source_plan in map(_source_plan, sources) for chunk in source_plan.chunks]
    # Small deliveries share a task. The chunks of large files have one each.
    cores = spark.sparkContext.defaultParallelism
    frame = task_ids(spark, len(chunks), cores if len(chunks) == len(sources) else len(chunks))
    with cache.attempt(stage) as folder:
        written = map_to_folder(stage, frame, len(chunks), tasks.Ingest(chunks, homogenize), _names(sources), folder)
        for planned in sources:
            planned.check_unchanged()
        _keep(cache, stage, sources, written)


def homogenize(spark: SparkSession, cache: StageCache, ingested: Sequence[tuple[PlannedSource, StageResult]]) -> None:
    sources = [planned for planned, _ in ingested]
    parts = [(_source_plan(planned), part) for planned, result in ingested for part in result.parts]
    frame = _pieces(spark, len(parts))
    with cache.attempt("homogenize") as folder:
        written = map_to_folder("homogenize", frame, len(parts), tasks.Homogenize(parts), _names(sources), folder)
        _keep(cache, "homogenize", sources, written)


def correct(
    spark: SparkSession,
    cache: StageCache,
    corrector: Corrector,
    homogenized: Sequence[tuple[PlannedSource, StageResult]],
) -> None:
    sources = [planned for planned, _ in homogenized]
    accepted = [result.metadata["read"] - result.metadata["rejected"] for _, result in homogenized]
    cores = spark.sparkContext.defaultParallelism
    parts = [part for _, result in homogenized for part in result.parts]
    sizes = partition_sizes(sum(accepted), cores)
    # No executor works before both are done, so the tiles are read while Java plans.
    with ThreadPoolExecutor(1) as beside:
        coarse_tiles = beside.submit(corrector.coarse_tiles, _tiles_of(homogenized), BROADCAST_BYTES)
        pieces = _pieces(spark, len(parts))
        divide = tasks.PackPartitions(parts, boundaries(parts, sizes))
    task = tasks.Correct(corrector, coarse_tiles.result())
    with cache.attempt("correct") as folder, mapped(pieces, divide, PACKED) as packed:
        by_partition = packed.repartitionById(max(len(sizes), 1), "partition")
        written = map_to_folder("correct", by_partition, sum(accepted), task, _names(sources), folder)
        for name, expected, one in zip(_names(sources), accepted, written, strict=True):
            if (found := one.dataset(arrow_schema(REDUCED)).count_rows()) != expected:
                raise RuntimeError(f"{expected} stations of {name} went in, {found} came out")
        for (planned, result), one in zip(homogenized, written, strict=True):
            counts = {name: result.metadata[name] for name in ("read", "rejected")}
            cache.keep("correct", planned.corrected, one.folder, counts, one.files)


def build_tiles(
    spark: SparkSession, corrector: Corrector, homogenized: Sequence[tuple[PlannedSource, StageResult]]
) -> None:
    """Add to the tile store what these stations need and it lacks."""
    if missing := corrector.plan(_tiles_of(homogenized)):
        run_each("tiles", _pieces(spark, len(missing)), len(missing), tasks.BuildTiles(corrector, missing))


def _pieces(spark: SparkSession, count: int) -> DataFrame:
    return task_ids(spark, count, _TASKS_FOR_A_CORE * spark.sparkContext.defaultParallelism)


def _tiles_of(homogenized: Sequence[tuple[PlannedSource, StageResult]]) -> np.ndarray:
    return np.unique(np.array([key for _, result in homogenized for key in result.metadata["tiles"]], np.int64))


def _keep(cache: StageCache, stage: str, sources: Sequence[PlannedSource], written: Sequence[StageResult]) -> None:
    """Every source is checked before any is kept, because a failure removes the folder that they share."""
    if stage == "ingest":
        metadata = [{"read": one.dataset(arrow_schema(DELIVERED)).count_rows()} for one in written]
    else:
        metadata = [_accept(planned, one) for planned, one in zip(sources, written, strict=True)]
    for planned, one, found in zip(sources, written, metadata, strict=True):
        cache.keep(stage, planned.read, one.folder, found, one.files)


def _accept(planned: PlannedSource, result: StageResult) -> dict:
    """Count the rows and list the tiles, one batch of one column at a time."""
    rows = result.dataset(arrow_schema(tasks.TILED))
    read = 0
    rejected = 0
    tiles = set()
    for batch in rows.to_batches(["tile"]):
        read += batch.num_rows
        rejected += batch["tile"].null_count
        tiles.update(pc.unique(batch["tile"]).drop_null().to_pylist())
    names = [column.name for column in REJECTED]
    examples = rows.head(min(rejected, _EXAMPLES), names, pc.field("reason").is_valid())
    in_order = examples.sort_by([("file", "ascending"), ("line", "ascending")])
    check_acceptance(planned.source, read - rejected, rejected, conform(in_order, REJECTED))
    return {"read": read, "rejected": rejected, "tiles": sorted(tiles)}
