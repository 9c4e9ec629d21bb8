"""`isogal check`."""

from typing import Annotated

import typer


def command(project: Annotated[str, typer.Argument(metavar="PROJECT", help="The project file.")]) -> None:
    """Read a project and its inputs, and say what was understood and what is wrong. Needs no Java."""
    from isogal.cli.check_output import print_check

    print_check(project)
