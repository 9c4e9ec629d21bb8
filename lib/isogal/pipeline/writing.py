"""Write a new version of `stations` or `rejected` through Spark, in one commit."""

from collections.abc import Sequence

from pyspark.sql import DataFrame, SparkSession

from isogal.pipeline import tables
from isogal.pipeline.frames import read_parts, spark_schema
from isogal.pipeline.output import Output
from isogal.pipeline.place import Place


def write_table(
    spark: SparkSession, output: Output, storage: str, name: str, parts: Sequence[Place], fingerprint: str
) -> int:
    """Replace the table by the rows of these files that belong in it, and return its new version."""
    layout = tables.LAYOUTS[name]
    rows = read_parts(spark, parts, layout.columns)
    if name == "rejected":
        rows = rows.where("reason IS NOT NULL")
    write = _write_delta if storage == "delta" else _write_parquet
    return write(rows.to(spark_schema(layout.columns)), output, name, tables.properties(fingerprint))


def _write_delta(rows: DataFrame, output: Output, name: str, properties: dict[str, str]) -> int:
    """REPLACE TABLE keeps the history, and sets rows, comments, constraints and properties together."""
    layout = tables.LAYOUTS[name]
    constraints = {f"delta.constraints.{rule}": condition for rule, condition in layout.constraints.items()}
    quoted = (output.tables / name).for_spark.replace("`", "``")
    writer = rows.writeTo(f"delta.`{quoted}`").using("delta").tableProperty("comment", layout.comment)
    for key, value in (properties | constraints | tables.DELTA_RETENTION).items():
        writer = writer.tableProperty(key, value)
    if layout.partitions:
        writer = writer.partitionedBy(*(rows[column] for column in layout.partitions))
    writer.createOrReplace()
    written = tables.open_snapshot(output, name)
    assert written is not None and written.version is not None
    return written.version


def _write_parquet(rows: DataFrame, output: Output, name: str, properties: dict[str, str]) -> int:
    versions = tables.parquet_versions(output, name)
    version = max((int(folder.name) for folder in versions.children() if folder.name.isdigit()), default=-1) + 1
    folder = versions / str(version)
    rows.write.partitionBy(*tables.LAYOUTS[name].partitions).parquet(folder.for_spark)
    files = list(folder.file_sizes(".parquet"))
    (folder / tables.PROPERTIES_FILE).write_json(properties | {"version": version, "files": files})
    return version
