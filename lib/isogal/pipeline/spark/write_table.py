"""Write a new version of `stations` or `rejected` through Spark, in one commit."""

from collections.abc import Sequence

from pyspark.sql import DataFrame, SparkSession

from isogal.pipeline.spark.dataframes import read_parts, spark_schema
from isogal.storage import tables
from isogal.storage.output_folder import Output
from isogal.storage.path import StoragePath


def write_table(
    spark: SparkSession, output: Output, storage: str, name: str, parts: Sequence[StoragePath], fingerprint: str
) -> int:
    """Replace the table by the rows of these files that belong in it, and return its new version."""
    rows = _rows(spark, name, parts)
    properties = tables.properties(fingerprint)
    if storage == "parquet":
        return _write_parquet(rows, output, name, properties)
    _write_delta(rows, output.tables / name, name, properties)
    written = tables.open_snapshot(output, name)
    assert written is not None and written.version is not None
    return written.version


def _rows(spark: SparkSession, name: str, parts: Sequence[StoragePath]) -> DataFrame:
    columns = tables.TABLE_SPECS[name].columns
    rows = read_parts(spark, parts, columns)
    return (rows.where("reason IS NOT NULL") if name == "rejected" else rows).to(spark_schema(columns))


def _write_delta(rows: DataFrame, folder: StoragePath, name: str, properties: dict[str, str]) -> None:
    """REPLACE TABLE keeps the history, and sets rows, comments, constraints and properties together."""
    layout = tables.TABLE_SPECS[name]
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
    rows.write.partitionBy(*tables.TABLE_SPECS[name].partitions).parquet(folder.for_spark)
    files = list(folder.file_sizes(".parquet"))
    (folder / tables.PROPERTIES_FILE).write_json(properties | {"version": version, "files": files})
    return version
