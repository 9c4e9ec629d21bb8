"""Arguments that the commands on an output folder share. Paths are text, because each may be a URI."""

from typing import Annotated

import typer

from isogal.cli.rows import ListSeparator

ProjectFile = Annotated[str, typer.Argument(metavar="PROJECT", help="The project file: a path or URI.")]
OutFolder = Annotated[
    str | None,
    typer.Option("--out", metavar="DIR", help="Folder or URI of the output. Default: out/ beside the project file."),
]
AsOfRun = Annotated[
    str | None,
    typer.Option("--run", metavar="ID", help="As of this run: its id, or the start or end of it. Default: the last."),
]
SeparatorOfLists = Annotated[
    ListSeparator,
    typer.Option("--list-separator", help="Between the items of a list. The files of reduce and export have spaces."),
]
