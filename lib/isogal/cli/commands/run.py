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
) -> None:
    """Make the tables and products, on Spark. Only what has changed is computed again."""
    from isogal.pipeline.api import run

    print(run(project, out, stage=stage, countries=country or ()))
