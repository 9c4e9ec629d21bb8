from typing import Annotated

import typer

from isogal.cli.arguments import AsOfRun, OutFolder, ProjectFile
from isogal.cli.rows import RowFormat, print_rows


def command(
    project: ProjectFile,
    query: Annotated[str, typer.Argument(metavar="QUERY", help="A query on stations, rejected and runs.")],
    out: OutFolder = None,
    form: Annotated[RowFormat, typer.Option("--format", help="How to print the answer.")] = RowFormat.table,
    run: AsOfRun = None,
    spark: Annotated[bool, typer.Option("--spark", help="Use Spark SQL in place of DuckDB. Needs Java.")] = False,
) -> None:
    """Query the tables."""
    from isogal.pipeline.query import query_here, query_on_spark

    with (query_on_spark if spark else query_here)(project, out, query, run) as answer:
        rows = (row for batch in answer for row in zip(*(column.to_pylist() for column in batch.columns), strict=True))
        print_rows(answer.schema.names, rows, form)
