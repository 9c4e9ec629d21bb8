"""From reduced stations to assessed stations and grids, in one process."""

from typing import Any

import pyarrow as pa

from isogal.compilation import models
from isogal.compilation.assessment import Assessment, assess
from isogal.compilation.grids import Compilation, make_grids
from isogal.project import Project

NEEDED_COLUMNS = (
    "source",
    "station_id",
    "kind",
    "file",
    "line",
    "longitude",
    "latitude",
    "sigma",
    "height_residual",
    "complete_bouguer_anomaly",
    "flags",
)

__all__ = ["NEEDED_COLUMNS", "Assessment", "Compilation", "assess", "compile_map", "make_grids", "needed_columns"]


def needed_columns(project: Project) -> tuple[str, ...]:
    """`NEEDED_COLUMNS`, and those that this project's global models and derived maps read."""
    return tuple(dict.fromkeys((*NEEDED_COLUMNS, *models.needed_columns(project))))


def compile_map(project: Project, stations: pa.Table, corrector: Any) -> Compilation:
    return make_grids(project, assess(project, stations), corrector)
