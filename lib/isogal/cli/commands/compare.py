from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from isogal.base.errors import InputError
from isogal.cli.arguments import OutFolder, ProjectFile
from isogal.cli.rows import RowFormat, print_rows

if TYPE_CHECKING:
    import xarray as xr

    from isogal.project import Project

_Side = tuple[str, "xr.Dataset"]


def command(
    project: ProjectFile,
    runs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FIRST [SECOND]]",
            help="Runs. SECOND defaults to the last, and FIRST to the one that made the products before it. "
            "With a choice of sources, the one run to take the stations from.",
        ),
    ] = None,
    without: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Leave this source out of the second map. Repeatable.")
    ] = None,
    first: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A source of the first map. Repeatable. Default: all.")
    ] = None,
    second: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A source of the second map. Repeatable. Default: all.")
    ] = None,
    to: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the map and grids.")] = Path("comparison"),
    form: Annotated[RowFormat, typer.Option("--format", help="How to print the statistics.")] = RowFormat.table,
    out: OutFolder = None,
) -> None:
    """Subtract one map from another: of two runs, or of two choices of sources. No Java."""
    from isogal.base.progress import log
    from isogal.products import compare
    from isogal.products.confidential import check_sources
    from isogal.project import load_project

    settings, runs = load_project(project), runs or []
    named = [*(without or ()), *(first or ()), *(second or ())]
    if len(runs) > (1 if named else 2):
        raise InputError("Give at most two runs, or at most one run with a choice of sources.")
    if named:
        check_sources(settings, named)
        everything = [source.name for source in settings.source]
        choices = first or everything, [name for name in second or everything if name not in (without or ())]
        run_id, sides = _of_sources(project, settings, out, runs[0] if runs else None, choices)
    else:
        sides = _of_runs(project, out, runs)
        run_id = sides[1][1].attrs["run_id"]
    difference, title = (
        compare.subtract(sides[0][1], sides[1][1], settings.frame),
        f"{sides[1][0]}, minus {sides[0][0]}",
    )
    compare.write_difference(settings, sides[0][1], difference, title, run_id, to)
    log.info("The map of %s is %s", title, to / "difference.png")
    print_rows(compare.STATISTICS, compare.statistics(difference), form)


def _published(project: str, out: str | None, run: str | None) -> "xr.Dataset":
    import xarray as xr

    from isogal.base.files import localize
    from isogal.pipeline.reading import products_folder

    return xr.load_dataset(localize(f"{products_folder(project, out, run)}/grid.nc"))


def _of_runs(project: str, out: str | None, runs: list[str]) -> list[_Side]:
    from isogal.pipeline.reading import list_runs

    later = _published(project, out, runs[1] if len(runs) == 2 else None)
    others = [run.run_id for run in list_runs(project, out) if run.published_by == run.run_id != later.attrs["run_id"]]
    if not runs and not others:
        raise InputError("Only one run has made products. Run again after a change, or compare sources with --without.")
    return [
        (f"run {grid.attrs['run_id']}", grid) for grid in (_published(project, out, (runs or others[::-1])[0]), later)
    ]


def _of_sources(
    project: str, settings: "Project", out: str | None, run: str | None, choices: tuple[list[str], list[str]]
) -> tuple[str, list[_Side]]:
    from isogal.compilation import needed_columns
    from isogal.pipeline.reading import read_table, tile_store
    from isogal.products.compare import grid_of_sources

    if not choices[1]:
        raise InputError("--without leaves no source for the second map. Keep at least one.")
    published = _published(project, out, run).attrs
    stations = read_table(project, out, "stations", [*needed_columns(settings), "used"], run)
    sides = []
    for names in choices:
        absent = [source.name for source in settings.source if source.name not in names]
        label = f"all but {', '.join(absent)}" if len(absent) <= len(names) else f"only {', '.join(names)}"
        grid = grid_of_sources(settings, stations, names, published["spacing"], tile_store(project, out))
        sides.append((label if absent else "all sources", grid))
    return published["run_id"], sides
