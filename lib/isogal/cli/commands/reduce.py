"""`isogal reduce`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    project: Annotated[str, typer.Argument(help="The project file.")],
    out: Annotated[Path, typer.Option(help="The file to write: .csv or .parquet.")],
) -> None:
    """Turn stations into anomalies in one process, with no Java."""
    from pyarrow import csv

    from isogal.project import load_project
    from isogal.reduction.api import without_unused_columns
    from isogal.reduction.local import reduce_project

    stations, rejected = reduce_project(load_project(project))
    csv.write_csv(without_unused_columns(stations).drop_columns("flags"), out)
