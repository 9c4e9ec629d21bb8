"""The statistics of every variable of the grids."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from isogal.base.statistics import Statistics, statistics

_FIGURES = ("min", "max", "mean", "median", "std", "rms")


class VariableStatistics(NamedTuple):
    name: str
    unit: str
    figures: Statistics


class GridStatistics(NamedTuple):
    spacing: str
    variables: list[VariableStatistics]


def grid_statistics(grid: xr.Dataset) -> GridStatistics:
    """Over the nodes at which each variable has a value. Variables of codes are left out."""
    rows = [
        VariableStatistics(str(name), variable.attrs.get("units", ""), statistics(variable.to_numpy()))
        for name, variable in grid.data_vars.items()
        if variable.ndim == 2 and "flag_values" not in variable.attrs
    ]
    return GridStatistics(grid.attrs["spacing"], rows)


def write_statistics(tables: Sequence[GridStatistics], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(("spacing", "variable", "unit", "nodes", *_FIGURES))
        for spacing, variables in tables:
            for name, unit, figures in variables:
                writer.writerow((spacing, name, unit, figures["count"], *map(figures.get, _FIGURES)))
