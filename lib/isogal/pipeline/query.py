"""SQL on the tables by their plain names: in this process, or on Spark."""

from collections.abc import Iterator
from contextlib import contextmanager

import duckdb
import pyarrow as pa

from isogal.base.errors import InputError
from isogal.pipeline.output import OutLike, Output, ProjectLike
from isogal.pipeline.reading import open_table, snapshot_of
from isogal.pipeline.runs import find_run, last_good, read_runs
from isogal.pipeline.tables import LAYOUTS, stored_format

_READ_ONLY = "`isogal sql` takes one query, such as SELECT or DESCRIBE. Only `isogal run` changes the tables."
_NAMES = "The tables are stations, rejected and runs; `DESCRIBE stations` lists the columns."


@contextmanager
def query_here(project: ProjectLike, out: OutLike, sql: str, run: str | None = None) -> Iterator[pa.RecordBatchReader]:
    """Yield the answer as a stream. DuckDB sees the three tables, and no file or network."""
    output = Output.of(project, out)
    with duckdb.connect(config={"enable_external_access": False}) as database:
        database.execute("SET TimeZone = 'UTC'")
        database.register("runs", open_table(project, out, "runs"))
        # `runs` can be asked why there are no other tables yet.
        if run is not None or any(name in sql.lower() for name in LAYOUTS) or last_good(read_runs(output)):
            found = find_run(output, run)
            for name, layout in LAYOUTS.items():
                database.register(name, snapshot_of(output, name, found).dataset(layout.columns))
        try:
            statements = database.extract_statements(sql)
            if len(statements) != 1 or statements[0].type not in (
                duckdb.StatementType.SELECT,
                duckdb.StatementType.EXPLAIN,
            ):
                raise InputError(_READ_ONLY)
            yield database.sql(sql).to_arrow_reader()
        except (duckdb.Error, pa.ArrowException) as error:
            raise InputError(f"The query failed. {str(error).strip()}\n{_NAMES}") from None


@contextmanager
def query_on_spark(
    project: ProjectLike, out: OutLike, sql: str, run: str | None = None
) -> Iterator[pa.RecordBatchReader]:
    """The same in Spark's dialect, and on the cluster under spark-submit. The answer must fit the driver."""
    from pyspark.errors import PySparkException

    from isogal.pipeline.mapping import spark_schema
    from isogal.pipeline.runs import RUNS
    from isogal.pipeline.session import spark_session

    output = Output.of(project, out)
    found = find_run(output, run)
    snapshots = {name: snapshot_of(output, name, found) for name in LAYOUTS}
    delta = stored_format(output) == "delta"
    with spark_session(None, name="isogal sql", delta=delta, log_file=output.log_file("sql")) as shared:
        # The views of a new session do not disturb the caller's.
        spark = shared.newSession()
        spark.createDataFrame(open_table(project, out, "runs").to_table(), spark_schema(RUNS)).createTempView("runs")
        for name, snapshot in snapshots.items():
            if delta:
                rows = (
                    spark.read.format("delta").option("versionAsOf", snapshot.version).load(snapshot.folder.for_spark)
                )
            else:
                rows = spark.read.schema(spark_schema(LAYOUTS[name].columns)).parquet(snapshot.folder.for_spark_reader)
            rows.createTempView(name)
        try:
            # Inside a subquery no statement can change a table.
            answer = spark.sql(f"SELECT * FROM (\n{sql.strip().rstrip(';')}\n)").toArrow()
        except PySparkException as error:
            raise InputError(f"The query failed. {str(error).partition(' SQLSTATE')[0].strip()}\n{_NAMES}") from None
    yield answer.to_reader()
