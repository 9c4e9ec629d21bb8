"""`isogal reproduce`."""

import tomllib
from pathlib import Path
from typing import Annotated

import typer

from isogal.base.errors import InputError
from isogal.cli.arguments import ProjectFile


def command(
    project: ProjectFile,
    recipe: Annotated[
        str, typer.Option(help="A recipe as in a [[source]]: a name such as Svancara, or a table in { }.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The stations' anomalies, as .csv or .parquet.")],
    radius: Annotated[
        float | None, typer.Option(help="Reach of the terrain correction in metres. Default: the project's.")
    ] = None,
    datum_offset: Annotated[
        float, typer.Option(help="From the old map's gravity datum to ours, in mGal: -14 for Potsdam.")
    ] = 0.0,
) -> None:
    """Compute the stations' anomalies by an older recipe, to reproduce an old map. Needs no Java."""
    from pydantic import TypeAdapter, ValidationError

    from isogal.products.station_file import check_ending, refuse_to_overwrite_input, write_stations
    from isogal.project import load_project
    from isogal.project.datums import Recipe, RecipeOrName
    from isogal.project.mistakes import describe_mistakes
    from isogal.reduction.api import warn_of_rejected
    from isogal.reduction.local import reduce_project
    from isogal.reduction.reproduce import by_recipe, project_for

    try:
        keys = tomllib.loads(f"recipe = {recipe}")["recipe"] if recipe.lstrip().startswith("{") else recipe
        wanted: Recipe = TypeAdapter(RecipeOrName).validate_python(keys)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'--recipe: {error}. Write a table as {{ normal_gravity = "GRS67", density = 2200 }}.'
        ) from None
    except ValidationError as error:
        raise InputError(describe_mistakes(error, Recipe, keys, "--recipe")) from None
    check_ending(out)
    loaded = load_project(project)
    refuse_to_overwrite_input(loaded, out)
    stations, rejected = reduce_project(project_for(loaded, wanted, radius))
    warn_of_rejected(rejected)
    write_stations(by_recipe(stations, wanted, datum_offset), out)
