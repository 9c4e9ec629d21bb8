"""Run a task over a DataFrame in mapInArrow, with progress, and store its rows by source."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc
from pyspark import Accumulator, Broadcast
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_type
from pyspark.sql.types import StructField, StructType

import isogal
from isogal.base.errors import SetupError
from isogal.base.progress import progress
from isogal.columns import Column
from isogal.pipeline.failures import sealing
from isogal.pipeline.place import Place

Task = Callable[[pa.Table], Iterable[pa.Table]]

# A source's name is the user's text, so its folder goes by its number.
_NUMBER = Column("number", "", "Position of the source in the job", pa.int32())
_ROWS_IN_A_BATCH = 20_000
_SECONDS_BETWEEN_LOOKS = 0.25


def spark_schema(columns: Iterable[Column]) -> StructType:
    return StructType(
        [StructField(one.name, from_arrow_type(one.type), metadata={"comment": one.comment}) for one in columns]
    )


def read_parts(spark: SparkSession, parts: Sequence[Place], columns: Iterable[Column]) -> DataFrame:
    """With the schema and the files given, Spark starts no job to find them out."""
    schema = spark_schema(columns)
    if not parts:
        return spark.range(0, numPartitions=1).selectExpr(*_null_columns(schema)).to(schema)
    # Without this option Spark would take the folder of a source's number for a partition.
    reader = spark.read.schema(schema).option("recursiveFileLookup", "true")
    return reader.parquet(*(part.for_spark_reader for part in parts))


def _null_columns(schema: StructType) -> list[str]:
    return [f"CAST(NULL AS {field.dataType.simpleString()}) AS {field.name}" for field in schema]


def numbers(spark: SparkSession, count: int, partitions: int) -> DataFrame:
    return spark.range(count, numPartitions=max(1, min(count, partitions)))


def source_folder(folder: Place, number: int) -> Place:
    return folder / f"{_NUMBER.name}={number}"


def map_to_folder(
    label: str, frame: DataFrame, total: int, task: Task, columns: Sequence[Column], sources: list[str], folder: Place
) -> None:
    """Write what the task makes of the `total` rows of `frame`. `source_folder` says where each source's rows are."""
    with _mapped(label, frame, total, task, (*columns, _NUMBER), sources) as mapped:
        mapped.write.partitionBy(_NUMBER.name).parquet(folder.for_spark)


def run_each(label: str, frame: DataFrame, total: int, task: Task) -> None:
    """For a task that gives no rows."""
    with _mapped(label, frame, total, task, (_NUMBER,), []) as mapped:
        mapped.write.format("noop").mode("overwrite").save()


@contextmanager
def _mapped(
    label: str, frame: DataFrame, total: int, task: Task, columns: Sequence[Column], sources: list[str]
) -> Iterator[DataFrame]:
    context = frame.sparkSession.sparkContext
    shared, done = context.broadcast(task), context.accumulator(0)
    description = context.getLocalProperty("spark.job.description")
    context.setJobDescription(f"isogal: {label}")
    try:
        with _watching(label, done, total):
            work = partial(_on_executor, shared, done, sources, isogal.__version__)
            yield frame.mapInArrow(work, spark_schema(columns))
    finally:
        # If the JVM has died, the error that says so must not be hidden by this one.
        with suppress(Exception):
            context.setJobDescription(description)  # type: ignore[arg-type]
            shared.destroy()


def _on_executor(
    task: "Broadcast[Task]",
    done: "Accumulator[int]",
    sources: list[str],
    version: str,
    batches: Iterable[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    with sealing():
        if version != isogal.__version__:
            raise SetupError(f"The driver has isogal {version}, an executor {isogal.__version__}. Pack it again.")
        for batch in batches:
            for table in task.value(pa.Table.from_batches([batch])):
                number = pc.index_in(table["source"], pa.array(sources, pa.string()))
                yield from table.append_column(_NUMBER.name, number).to_batches(_ROWS_IN_A_BATCH)
            done.add(batch.num_rows)


@contextmanager
def _watching(label: str, done: "Accumulator[int]", total: int) -> Iterator[None]:
    def watch() -> None:
        shown = 0
        while not ended.wait(_SECONDS_BETWEEN_LOOKS):
            now = min(done.value, total)
            advance(now - shown)
            shown = now

    with progress(label, total) as advance:
        ended = threading.Event()
        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            ended.set()
            watcher.join()
