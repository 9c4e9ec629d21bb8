"""A source that is a table or view of the session's catalog. Spark reads it, once for each version, into Parquet."""

from typing import NamedTuple

from py4j.protocol import Py4JJavaError
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sql

from isogal.base.errors import InputError
from isogal.base.progress import log
from isogal.base.staleness import digest
from isogal.pipeline.failures import spark_cause
from isogal.project.source import Source
from isogal.storage.path import StoragePath
from isogal.storage.stage_cache import StageCache


class TableCopy(NamedTuple):
    source: Source
    """With the files of the copy in place of the table."""
    table: str
    version: str
    fingerprint: str


def copy_table(spark: SparkSession, cache: StageCache, source: Source) -> TableCopy:
    assert source.table is not None
    try:
        rows = spark.table(source.table)
    except AnalysisException as error:
        raise InputError(
            f"source {source.name!r}, key table: {spark_cause(error).partition('. ')[0]}. "
            "Name a table of this session's catalog, as SCHEMA.TABLE."
        ) from None
    if delta := _delta_version(spark, source.table):
        rows = spark.read.option("versionAsOf", delta[1]).table(source.table)
    version = f"delta:{delta[0]}@{delta[1]}" if delta else f"rows:{_checksum(rows)}"
    fingerprint = digest(source.table, version)
    stored = cache.find("catalog", fingerprint)
    if stored is None:
        with cache.attempt("catalog") as folder:
            rows.write.parquet(folder.for_spark)
            stored = cache.keep("catalog", fingerprint, folder, {}, _number_files(folder))
    in_files = source.model_copy(update={"table": None, "format": "parquet", "path": (stored.folder.location,)})
    return TableCopy(in_files, source.table, version, fingerprint)


def _delta_version(spark: SparkSession, table: str) -> tuple[str, int] | None:
    """Its id and version. `table` has been parsed as a name already, so it holds nothing else."""
    try:
        (detail,) = spark.sql(f"DESCRIBE DETAIL {table}").collect()
        if detail["format"] == "delta":
            return detail["id"], spark.sql(f"DESCRIBE HISTORY {table} LIMIT 1").collect()[0]["version"]
    except (AnalysisException, Py4JJavaError) as error:
        log.debug("%s has no Delta version: %s", table, spark_cause(error))
    return None


def _checksum(rows: DataFrame) -> str:
    """Of the columns and every row, in any order."""
    hashes = sql.xxhash64(sql.to_json(sql.struct("*"))).cast("decimal(38, 0)")
    return digest(rows.schema.simpleString(), list(rows.select(sql.count("*"), sql.sum(hashes)).collect()[0]))


def _number_files(folder: StoragePath) -> list[str]:
    """Spark's names are random, and would show in the column `file`."""
    names = {name: f"part-{number:05}.parquet" for number, name in enumerate(folder.file_sizes(".parquet"))}
    for old, new in names.items():
        folder.system.move((folder / old).path, (folder / new).path)
    return list(names.values())
