"""Spark SQL on the tables, by their plain names."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.errors import ParseException, PySparkException
from pyspark.sql import DataFrame, SparkSession

from isogal.base.errors import InputError
from isogal.columns import Column
from isogal.pipeline.failures import to_user_error
from isogal.pipeline.spark.dataframes import read_parts, spark_schema
from isogal.pipeline.spark.internals import sql_parser
from isogal.pipeline.spark.session import spark_session
from isogal.storage.output_folder import OutLike, Output, ProjectLike
from isogal.storage.reading import runs_snapshot, snapshot_to_read
from isogal.storage.runs import RUNS, last_good, read_runs
from isogal.storage.tables import TABLE_SPECS, Snapshot

_NAMES = "The tables are stations, rejected and runs; `DESCRIBE stations` lists the columns."
_ABOUT_TABLES = re.compile(r"\s*(DESC|DESCRIBE|SHOW|EXPLAIN)\b", re.IGNORECASE)
_CAUSE = re.compile(r"\[[A-Z_.]+\] .*?(?= SQLSTATE|$)", re.MULTILINE)


@contextmanager
def query(
    project: ProjectLike, out: OutLike, sql: str, run: str | None = None
) -> Iterator[tuple[list[str], Iterator[Sequence[Any]]]]:
    """Yield the names of the answer's columns, and its rows as a stream."""
    output = Output.of(project, out)
    views = {"runs": (runs_snapshot(output), RUNS)}
    # `runs` can be asked why there are no other tables yet.
    if run is not None or any(name in sql.lower() for name in TABLE_SPECS) or last_good(read_runs(output)):
        views |= {name: (snapshot_to_read(output, name, run), tuple(TABLE_SPECS[name].columns)) for name in TABLE_SPECS}
    delta = not all(snapshot.is_plain for snapshot, _ in views.values())
    with spark_session(None, name="isogal sql", delta=delta, log_file=output.log_file("sql")) as shared:
        # The views of a new session do not disturb a caller's.
        spark = shared.newSession()
        for name, (snapshot, columns) in views.items():
            _rows_of(spark, snapshot, columns).createTempView(name)
        try:
            _check_is_query(spark, sql)
            answer = spark.sql(sql)
            rows = answer.toLocalIterator()
            # Most errors come with the first row, and then nothing has been printed.
            yield answer.columns, chain(list(islice(rows, 1)), rows)
        except (PySparkException, Py4JJavaError) as error:
            if cause := _CAUSE.search(str(error)):
                raise InputError(f"The query failed: {cause[0]}\n{_NAMES}") from None
            raise to_user_error(error, output) from error


def _rows_of(spark: SparkSession, snapshot: Snapshot, columns: Sequence[Column]) -> DataFrame:
    """A plain table is read by its files, which spares Spark the jars and a slow first read of Delta's log."""
    if not snapshot.is_plain:
        rows = spark.read.format("delta").option("versionAsOf", snapshot.version).load(snapshot.folder.for_spark)
        return rows.to(spark_schema(columns))
    parts = [snapshot.folder / file for file in snapshot.files]
    if not snapshot.is_partitioned:
        return read_parts(spark, parts, columns)
    reader = spark.read.schema(spark_schema(columns)).option("basePath", snapshot.folder.for_spark)
    return reader.parquet(*(part.for_spark_reader for part in parts)).to(spark_schema(columns))


def _check_is_query(spark: SparkSession, sql: str) -> None:
    """Refuse any statement but a query, before Spark can carry it out."""
    parser = sql_parser(spark)
    parser.parsePlan(sql)
    if not _ABOUT_TABLES.match(sql):
        try:
            parser.parseQuery(sql.strip().rstrip(";"))
        except ParseException:
            raise InputError("`isogal sql` takes a query, such as SELECT. Only `isogal run` changes tables.") from None
