"""Where global models and derived maps enter a compilation. Each step is free unless the project asks for it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array
from isogal.columns import REDUCED, arrow_schema
from isogal.project import Project

if TYPE_CHECKING:
    import xarray as xr


def needed_columns(project: Project) -> tuple[str, ...]:
    """The columns of the stations that these steps read, beyond those that the gridding does."""
    return ()


def continuation(project: Project, stations: pa.Table) -> Array:
    """What to add to each Bouguer anomaly to bring it down to the surface. 0 but for airborne stations."""
    return np.zeros(len(stations))


def fill_in(project: Project, stations: pa.Table, corrector: Any) -> pa.Table:
    """Points from the global model in the gaps between these stations."""
    return arrow_schema(REDUCED).empty_table()


def summarize(project: Project, stations: pa.Table) -> dict[str, Any]:
    """Terrestrial minus model for each source, for the compilation's summary."""
    return {}


def extend_grid(
    project: Project,
    stations: pa.Table,
    grid: "xr.Dataset",
    corrector: Any,
    interpolate: Callable[[Array], Array],
    nodes: pa.Table | None = None,
) -> "xr.Dataset":
    """The grid with the variables that the project asks for."""
    return grid
