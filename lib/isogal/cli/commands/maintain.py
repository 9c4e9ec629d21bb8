from typing import Annotated

import typer

from isogal.cli.arguments import OutFolder, ProjectFile


def command(
    project: ProjectFile,
    out: OutFolder = None,
    keep: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Delete the rows and products of all but the last N published runs."),
    ] = None,
) -> None:
    """Compact the tables, and remove the files that no run needs. Without --keep, every run stays readable."""
    from isogal.pipeline.maintenance import maintain

    print(maintain(project, out, keep))
