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

    from isogal.reduction.correct import Corrector

_FOR_RESTORING = (
    "physical_height",
    "free_air_anomaly",
    "mass_correction",
    "bathymetric_correction",
    "lake_correction",
    "ice_correction",
    "ice_compensation",
    "rtm_model_anomaly",
    "rtm_effect",
)


def needed_columns(project: Project) -> tuple[str, ...]:
    """The columns of the stations that these steps read, beyond those that the gridding does."""
    return (
        *(("model_bouguer_anomaly",) if project.global_model else ()),
        *(("downward_continuation", "height_residual") if project.airborne else ()),
        *(_FOR_RESTORING if project.remove_restore else ()),
    )


def continuation(project: Project, stations: pa.Table) -> Array:
    """What to add to each Bouguer anomaly to bring it down to the surface. 0 but for airborne stations."""
    if not project.airborne:
        return np.zeros(len(stations))
    from isogal.compilation.models.airborne import continue_downward

    return continue_downward(project.airborne, stations)


def fill_in(project: Project, stations: pa.Table, corrector: "Corrector") -> pa.Table:
    """Points from the global model in the gaps between these stations."""
    if not project.fill_in:
        return arrow_schema(REDUCED).empty_table()
    from isogal.compilation.models.filling import fill_gaps

    return fill_gaps(project, project.fill_in, stations, corrector.store.folder)


def summarize(project: Project, stations: pa.Table) -> dict[str, Any]:
    """Terrestrial minus model for each source, for the compilation's summary."""
    if not project.global_model:
        return {}
    from isogal.compilation.models.filling import compare_with_model

    return compare_with_model(stations)


def extend_grid(
    project: Project,
    stations: pa.Table,
    grid: "xr.Dataset",
    corrector: "Corrector",
    interpolate: Callable[[Array], Array],
    nodes: pa.Table,
) -> "xr.Dataset":
    """The grid with the variables that the project asks for. `nodes` are the corrections at its nodes."""
    tables = project.global_model, project.remove_restore, project.distant, project.isostasy, project.moho
    if not any((*tables, project.derived)):
        return grid
    from isogal.compilation.models.extending import extend

    return extend(project, stations, grid, interpolate, nodes)
