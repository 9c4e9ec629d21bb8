"""Ingest, homogenize and correct: the stages that run on executors, for the sources that need them."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession

from isogal.columns import REDUCED, REJECTED, arrow_schema, conform
from isogal.columns.observation import DELIVERED
from isogal.pipeline import tasks
from isogal.pipeline.mapping import map_to_folder, mapped, numbers, run_each
from isogal.pipeline.plan import Delivery
from isogal.pipeline.results import Result, Results
from isogal.pipeline.shares import PACKED, boundaries, share_sizes
from isogal.reduction.correct import Corrector
from isogal.reduction.intake import Intake, check_acceptance

BROADCAST_BYTES = 128 << 20
_TASKS_FOR_A_CORE = 8
_EXAMPLES = 1000


def _intake(delivery: Delivery) -> Intake:
    assert delivery.intake is not None
    return delivery.intake


def _names(deliveries: Sequence[Delivery]) -> list[str]:
    return [delivery.source.name for delivery in deliveries]


def ingest(spark: SparkSession, results: Results, deliveries: Sequence[Delivery], *, homogenize: bool) -> None:
    """Parse the files, and homogenize in the same pass if asked."""
    stage = "homogenize" if homogenize else "ingest"
    chunks = [(intake, chunk) for intake in map(_intake, deliveries) for chunk in intake.chunks]
    # Small deliveries share a task. The chunks of large files have one each.
    cores = spark.sparkContext.defaultParallelism
    frame = numbers(spark, len(chunks), cores if len(chunks) == len(deliveries) else len(chunks))
    with results.attempt(stage) as folder:
        written = map_to_folder(stage, frame, len(chunks), tasks.Ingest(chunks, homogenize), _names(deliveries), folder)
        for delivery in deliveries:
            delivery.check_unchanged()
        _keep(results, stage, deliveries, written)


def homogenize(spark: SparkSession, results: Results, ingested: Sequence[tuple[Delivery, Result]]) -> None:
    deliveries = [delivery for delivery, _ in ingested]
    parts = [(_intake(delivery), part) for delivery, result in ingested for part in result.parts]
    frame = _pieces(spark, len(parts))
    with results.attempt("homogenize") as folder:
        written = map_to_folder("homogenize", frame, len(parts), tasks.Homogenize(parts), _names(deliveries), folder)
        _keep(results, "homogenize", deliveries, written)


def correct(
    spark: SparkSession, results: Results, corrector: Corrector, homogenized: Sequence[tuple[Delivery, Result]]
) -> None:
    deliveries = [delivery for delivery, _ in homogenized]
    accepted = [result.facts["read"] - result.facts["rejected"] for _, result in homogenized]
    cores = spark.sparkContext.defaultParallelism
    parts, sizes = [part for _, result in homogenized for part in result.parts], share_sizes(sum(accepted), cores)
    # No executor works before both are done, so the tiles are read while Java plans.
    with ThreadPoolExecutor(1) as beside:
        coarse_tiles = beside.submit(corrector.coarse_tiles, _tiles_of(homogenized), BROADCAST_BYTES)
        pieces, divide = _pieces(spark, len(parts)), tasks.Divide(parts, boundaries(parts, sizes))
    task = tasks.Correct(corrector, coarse_tiles.result())
    with results.attempt("correct") as folder, mapped(pieces, divide, PACKED) as packed:
        by_share = packed.repartitionById(max(len(sizes), 1), "share")
        written = map_to_folder("correct", by_share, sum(accepted), task, _names(deliveries), folder)
        for name, expected, one in zip(_names(deliveries), accepted, written, strict=True):
            if (found := one.dataset(arrow_schema(REDUCED)).count_rows()) != expected:
                raise RuntimeError(f"{expected} stations of {name} went in, {found} came out")
        for (delivery, result), one in zip(homogenized, written, strict=True):
            counts = {name: result.facts[name] for name in ("read", "rejected")}
            results.keep("correct", delivery.corrected, one.folder, counts, one.files)


def build_tiles(spark: SparkSession, corrector: Corrector, homogenized: Sequence[tuple[Delivery, Result]]) -> None:
    """Add to the tile store what these stations need and it lacks."""
    if missing := corrector.plan(_tiles_of(homogenized)):
        run_each("tiles", _pieces(spark, len(missing)), len(missing), tasks.BuildTiles(corrector, missing))


def _pieces(spark: SparkSession, count: int) -> DataFrame:
    return numbers(spark, count, _TASKS_FOR_A_CORE * spark.sparkContext.defaultParallelism)


def _tiles_of(homogenized: Sequence[tuple[Delivery, Result]]) -> np.ndarray:
    return np.unique(np.array([key for _, result in homogenized for key in result.facts["tiles"]], np.int64))


def _keep(results: Results, stage: str, deliveries: Sequence[Delivery], written: Sequence[Result]) -> None:
    """Every source is checked before any is kept, because a failure removes the folder that they share."""
    if stage == "ingest":
        facts = [{"read": one.dataset(arrow_schema(DELIVERED)).count_rows()} for one in written]
    else:
        facts = [_accept(delivery, one) for delivery, one in zip(deliveries, written, strict=True)]
    for delivery, one, found in zip(deliveries, written, facts, strict=True):
        results.keep(stage, delivery.read, one.folder, found, one.files)


def _accept(delivery: Delivery, result: Result) -> dict:
    """Count the rows and list the tiles, one batch of one column at a time."""
    rows = result.dataset(arrow_schema(tasks.TILED))
    read, rejected, tiles = 0, 0, set()
    for batch in rows.to_batches(["tile"]):
        read += batch.num_rows
        rejected += batch["tile"].null_count
        tiles.update(pc.unique(batch["tile"]).drop_null().to_pylist())
    names = [column.name for column in REJECTED]
    examples = rows.head(min(rejected, _EXAMPLES), names, pc.field("reason").is_valid())
    in_order = examples.sort_by([("file", "ascending"), ("line", "ascending")])
    check_acceptance(delivery.source, read - rejected, rejected, conform(in_order, REJECTED))
    return {"read": read, "rejected": rejected, "tiles": sorted(tiles)}
