import json
from typing import Annotated

import typer

from isogal.cli.arguments import OutFolder, ProjectFile


def command(
    project: ProjectFile,
    out: OutFolder = None,
    stage: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Stop after ingest, homogenize, correct, assess, grid or publish."),
    ] = None,
    country: Annotated[
        list[str] | None,
        typer.Option(metavar="CC", help="Read only this country, and keep the others as last published. Repeatable."),
    ] = None,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Print as JSON which countries have work, and whether a run would publish."),
    ] = False,
) -> None:
    """Make the tables and products, on Spark. Only what has changed is computed again."""
    if dry_run:
        from isogal.pipeline.pending import pending

        print(json.dumps(pending(project, out, country or ())))
        return
    from isogal.pipeline.api import run

    print(run(project, out, stage=stage, countries=country or ()))
