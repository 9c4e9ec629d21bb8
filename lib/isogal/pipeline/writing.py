"""Write a new version of `stations` or `rejected` through Spark, in one commit."""

import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from pyspark.sql import DataFrame, SparkSession

from isogal.pipeline import tables
from isogal.pipeline.frames import read_parts, spark_schema
from isogal.pipeline.output import Output
from isogal.pipeline.place import Place


def write_table(
    spark: SparkSession, output: Output, storage: str, name: str, parts: Sequence[Place], fingerprint: str
) -> int:
    """Replace the table by the rows of these files that belong in it, and return its new version."""
    rows, properties = _rows(spark, name, parts), tables.properties(fingerprint)
    if storage == "parquet":
        return _write_parquet(rows, output, name, properties)
    _write_delta(rows, output.tables / name, name, properties)
    written = tables.open_snapshot(output, name)
    assert written is not None and written.version is not None
    return written.version


@contextmanager
def rehearsing(spark: SparkSession, output: Output, parts: Sequence[Place]) -> Iterator[None]:
    """Meanwhile write one of these files of stations as a Delta table among the drafts, and remove it.

    Java spends seconds of one core on loading and compiling Delta at its first write. The real write cannot start
    early to hide them, because it must not be committed before the products are made.
    """

    def rehearse() -> None:
        draft = output.drafts / uuid.uuid4().hex
        # The real write meets the same fault, and reports it.
        with suppress(Exception):
            try:
                _write_delta(_rows(spark, "stations", parts[:1]), draft, "stations", {})
            finally:
                draft.remove()

    with ThreadPoolExecutor(1) as beside:
        beside.submit(rehearse)
        yield


def _rows(spark: SparkSession, name: str, parts: Sequence[Place]) -> DataFrame:
    columns = tables.LAYOUTS[name].columns
    rows = read_parts(spark, parts, columns)
    return (rows.where("reason IS NOT NULL") if name == "rejected" else rows).to(spark_schema(columns))


def _write_delta(rows: DataFrame, folder: Place, name: str, properties: dict[str, str]) -> None:
    """REPLACE TABLE keeps the history, and sets rows, comments, constraints and properties together."""
    layout = tables.LAYOUTS[name]
    constraints = {f"delta.constraints.{rule}": condition for rule, condition in layout.constraints.items()}
    indexed = {"delta.dataSkippingStatsColumns": ",".join(layout.indexed)}
    quoted = folder.for_spark.replace("`", "``")
    writer = rows.writeTo(f"delta.`{quoted}`").using("delta").tableProperty("comment", layout.comment)
    for key, value in (properties | constraints | indexed | tables.DELTA_RETENTION).items():
        writer = writer.tableProperty(key, value)
    if layout.partitions:
        writer = writer.partitionedBy(*(rows[column] for column in layout.partitions))
    writer.createOrReplace()


def _write_parquet(rows: DataFrame, output: Output, name: str, properties: dict[str, str]) -> int:
    versions = tables.parquet_versions(output, name)
    version = max((int(folder.name) for folder in versions.children() if folder.name.isdigit()), default=-1) + 1
    folder = versions / str(version)
    rows.write.partitionBy(*tables.LAYOUTS[name].partitions).parquet(folder.for_spark)
    files = list(folder.file_sizes(".parquet"))
    (folder / tables.PROPERTIES_FILE).write_json(properties | {"version": version, "files": files})
    return version
