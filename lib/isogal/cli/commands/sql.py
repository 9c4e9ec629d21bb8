from typing import Annotated

import typer

from isogal.cli.arguments import AsOfRun, OutFolder, ProjectFile, SeparatorOfLists
from isogal.cli.rows import ListSeparator, RowFormat, print_rows


def command(
    project: ProjectFile,
    sql: Annotated[str, typer.Argument(metavar="QUERY", help="Spark SQL on stations, rejected and runs.")],
    out: OutFolder = None,
    form: Annotated[RowFormat, typer.Option("--format", help="How to print the answer.")] = RowFormat.table,
    run: AsOfRun = None,
    separator: SeparatorOfLists = ListSeparator.semicolon,
) -> None:
    """Query the tables."""
    from isogal.pipeline.spark.sql import query

    with query(project, out, sql, run) as (names, rows):
        print_rows(names, rows, form, separator)
