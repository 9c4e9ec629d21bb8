"""Ingest, homogenize and correct: the stages that run on executors, for the sources that need them."""

import math
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc
from pyspark.sql import SparkSession

from isogal.columns import HOMOGENIZED, REDUCED, REJECTED, arrow_schema, conform
from isogal.columns.observation import DELIVERED
from isogal.pipeline import tasks
from isogal.pipeline.mapping import map_to_folder, numbers, read_parts, run_each, source_folder
from isogal.pipeline.place import Place
from isogal.pipeline.plan import Delivery
from isogal.pipeline.results import Result, Results
from isogal.reduction.correct import Corrector
from isogal.reduction.intake import Intake, check_acceptance

BROADCAST_BYTES = 128 << 20
# A task of this size takes a few seconds: long against its start, and short against the wait for the last one.
_STATIONS_IN_A_TASK = 50_000
_TASKS_FOR_A_CORE = 8
_EXAMPLES = 1000


def _intake(delivery: Delivery) -> Intake:
    assert delivery.intake is not None
    return delivery.intake


def _names(deliveries: Sequence[Delivery]) -> list[str]:
    return [delivery.source.name for delivery in deliveries]


def ingest(spark: SparkSession, results: Results, deliveries: Sequence[Delivery], *, homogenize: bool) -> None:
    """Parse the files, and homogenize in the same pass if asked."""
    stage, columns = ("homogenize", tasks.TILED) if homogenize else ("ingest", DELIVERED)
    chunks = [(intake, chunk) for intake in map(_intake, deliveries) for chunk in intake.chunks]
    # Small deliveries share a task. The chunks of large files have one each.
    cores = spark.sparkContext.defaultParallelism
    frame = numbers(spark, len(chunks), cores if len(chunks) == len(deliveries) else len(chunks))
    with results.attempt(stage) as folder:
        map_to_folder(stage, frame, len(chunks), tasks.Ingest(chunks, homogenize), columns, _names(deliveries), folder)
        for delivery in deliveries:
            delivery.check_unchanged()
        _keep(results, stage, deliveries, folder)


def homogenize(spark: SparkSession, results: Results, ingested: Sequence[tuple[Delivery, Result]]) -> None:
    deliveries = [delivery for delivery, _ in ingested]
    frame = read_parts(spark, [part for _, result in ingested for part in result.parts], DELIVERED)
    task = tasks.Homogenize({delivery.source.name: _intake(delivery) for delivery in deliveries})
    total = sum(result.facts["read"] for _, result in ingested)
    with results.attempt("homogenize") as folder:
        map_to_folder("homogenize", frame, total, task, tasks.TILED, _names(deliveries), folder)
        _keep(results, "homogenize", deliveries, folder)


def correct(
    spark: SparkSession, results: Results, corrector: Corrector, homogenized: Sequence[tuple[Delivery, Result]]
) -> None:
    deliveries = [delivery for delivery, _ in homogenized]
    accepted = [result.facts["read"] - result.facts["rejected"] for _, result in homogenized]
    task = tasks.Correct(corrector, corrector.coarse_tiles(_tiles_of(homogenized), BROADCAST_BYTES))

    # Spark would merge partitions by bytes, and stations are small and costly. Latitude splits a crowded tile.
    cores = spark.sparkContext.defaultParallelism
    partitions = cores * math.ceil(sum(accepted) / (cores * _STATIONS_IN_A_TASK))
    rows = read_parts(spark, [part for _, result in homogenized for part in result.parts], tasks.TILED)
    stations = rows.where("tile IS NOT NULL").select("tile", *(column.name for column in HOMOGENIZED))
    by_tile = stations.repartitionByRange(partitions, "tile", "latitude").sortWithinPartitions("tile", "latitude")

    with results.attempt("correct") as folder:
        map_to_folder("correct", by_tile, sum(accepted), task, REDUCED, _names(deliveries), folder)
        for number, expected in enumerate(accepted):
            written = _written(source_folder(folder, number)).dataset(arrow_schema(REDUCED)).count_rows()
            if written != expected:
                raise RuntimeError(f"{expected} stations of {_names(deliveries)[number]} went in, {written} came out")
        for number, (delivery, result) in enumerate(homogenized):
            counts = {name: result.facts[name] for name in ("read", "rejected")}
            results.keep("correct", delivery.corrected, source_folder(folder, number), counts)


def build_tiles(spark: SparkSession, corrector: Corrector, homogenized: Sequence[tuple[Delivery, Result]]) -> None:
    """Add to the tile store what these stations need and it lacks."""
    if missing := corrector.plan(_tiles_of(homogenized)):
        frame = numbers(spark, len(missing), _TASKS_FOR_A_CORE * spark.sparkContext.defaultParallelism)
        run_each("tiles", frame, len(missing), tasks.BuildTiles(corrector, missing))


def _tiles_of(homogenized: Sequence[tuple[Delivery, Result]]) -> np.ndarray:
    return np.unique(np.array([key for _, result in homogenized for key in result.facts["tiles"]], np.int64))


def _written(folder: Place) -> Result:
    return Result(folder, list(folder.file_sizes()), {})


def _keep(results: Results, stage: str, deliveries: Sequence[Delivery], folder: Place) -> None:
    """Every source is checked before any is kept, because a failure removes the folder that they share."""
    folders = [source_folder(folder, number) for number in range(len(deliveries))]
    if stage == "ingest":
        facts = [{"read": _written(one).dataset(arrow_schema(DELIVERED)).count_rows()} for one in folders]
    else:
        facts = [_accept(delivery, _written(one)) for delivery, one in zip(deliveries, folders, strict=True)]
    for delivery, one, found in zip(deliveries, folders, facts, strict=True):
        results.keep(stage, delivery.read, one, found)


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
