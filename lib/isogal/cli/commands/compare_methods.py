"""`isogal compare-methods`."""

from enum import StrEnum
from typing import Annotated, Any

import typer

from isogal.base.errors import InputError
from isogal.cli.arguments import ProjectFile
from isogal.cli.rows import RowFormat, print_rows


class Reduction(StrEnum):
    free_air = "free-air"
    simple_bouguer = "simple-bouguer"
    bouguer = "bouguer"
    rtm = "rtm"


class Method(StrEnum):
    spline = "spline"
    spherical = "spherical"
    collocation = "collocation"
    kriging = "kriging"
    auto = "auto"


def _area(text: str) -> tuple[str, tuple[float, ...]]:
    name, _, edges = text.rpartition("=")
    try:
        west, east, south, north = map(float, edges.split(","))
    except ValueError:
        raise InputError(f"--area {text}: write it as NAME=WEST,EAST,SOUTH,NORTH, as in fjord=6,8,61,62.") from None
    return name or edges, (west, east, south, north)


def command(
    project: ProjectFile,
    reduction: Annotated[
        list[Reduction] | None, typer.Option(help="Repeat it for several. Default: all, and rtm if there is a model.")
    ] = None,
    method: Annotated[list[Method] | None, typer.Option(help="Repeat it for several. Default: all.")] = None,
    area: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=W,E,S,N", help="A test area with rows of its own. May be repeated."),
    ] = None,
    form: Annotated[RowFormat, typer.Option("--format", help="For people or for programs.")] = RowFormat.table,
) -> None:
    """Grid each reduction with each interpolator, and print the residuals and the cross-validation. No Java."""
    from isogal.compilation import assess
    from isogal.compilation.models.methods import HEADER, compare_methods
    from isogal.project import load_project
    from isogal.project.models import RemoveRestore
    from isogal.reduction.local import reduce_project

    areas = dict(map(_area, area or ()))
    if "all" in areas or len(areas) < len(area or ()):
        raise InputError("--area: each needs a name of its own, other than 'all'.")
    settings = load_project(project)
    settings = settings.model_copy(update={"remove_restore": settings.remove_restore or RemoveRestore()})
    reductions = [str(each) for each in reduction or Reduction if reduction or each != "rtm" or settings.rtm_model]
    if "rtm" in reductions and not settings.rtm_model:
        raise InputError(f"{project}: --reduction rtm needs a global model. Add [global_model] with its path.")
    methods: list[Any] = [str(each) for each in method or Method]
    assessment = assess(settings, reduce_project(settings)[0])
    print_rows(HEADER, compare_methods(settings, assessment, reductions, methods, areas), form)
