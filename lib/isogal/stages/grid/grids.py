"""The grid stage: the Bouguer anomaly at the nodes, and all else rebuilt from the terrain there."""

from copy import deepcopy
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import xarray as xr

from isogal.base.arrays import Array, floats, with_columns
from isogal.base.errors import InputError
from isogal.base.progress import log
from isogal.base.statistics import statistics
from isogal.columns import REDUCED
from isogal.interpolation.nodes import Nodes
from isogal.physics.anomalies import free_air_from_bouguer
from isogal.project import Project
from isogal.stages.assess.assessment import Assessment
from isogal.stages.assess.summary import GridSummary, Summary
from isogal.stages.grid.exchange.node_files import conventions
from isogal.stages.grid.gridder import Gridder

if TYPE_CHECKING:
    from isogal.stages.correct.corrector import Corrector

_ABOUT = {column.name: (column.unit, column.meaning) for column in REDUCED} | {
    "complete_bouguer_anomaly": ("mGal", "Complete Bouguer anomaly"),
    "free_air_anomaly": ("mGal", "Free-air anomaly on the top surface, rebuilt from the Bouguer anomaly"),
    "ellipsoidal_height": ("m", "Height of the top surface above GRS80"),
    "physical_height": ("m", "Height of the top surface above sea level"),
    "uncertainty": ("mGal", "Standard deviation of the Bouguer anomaly"),
    "method_spread": ("mGal", "Highest less lowest Bouguer anomaly among the methods"),
}


@dataclass(frozen=True)
class Compilation:
    """`stations` has the input rows in their order, then any fill-in.

    Each grid has a `crs` coordinate with `crs_wkt`, and the dimensions (latitude, longitude), or (y, x) with
    two-dimensional longitude and latitude. Both axes rise. Its attribute `name` is empty for the first grid.
    """

    stations: pa.Table
    grids: list[xr.Dataset]
    summary: Summary


def make_grids(project: Project, assessment: Assessment, corrector: "Corrector") -> Compilation:
    """Add any fill-in to the assessed stations, and make one grid for each spacing."""
    stations = assessment.stations
    measured = len(assessment.stations)
    if project.fill_in:
        from isogal.stages.grid.fill_in import fill_gaps  # slow to import

        stations = _with_fill_in(stations, fill_gaps(project, project.fill_in, stations, corrector))
    gridder = Gridder(project, assessment, stations)
    grids: list[xr.Dataset] = []
    summary = deepcopy(assessment.summary)
    for spacing in {name_of(text): text for text in (assessment.spacing, *project.grid.extra_spacings)}.values():
        nodes = gridder.nodes(spacing)
        grid = _grid(project, gridder, nodes, spacing, corrector, summary["warnings"])
        grid.attrs["name"] = name_of(spacing) if grids else ""
        if not grids:
            at_stations = nodes.sample(grid["complete_bouguer_anomaly"].to_numpy(), *gridder.positions)
            residuals = at_stations - gridder.observed
        grids.append(grid)
    summary["grids"] = [_describe(grid) for grid in grids]
    summary["counts"]["fill_in"] = len(stations) - measured
    tested = residuals[:measured][gridder.used[:measured]]
    summary["validation"]["interpolation"] = statistics(tested)
    return Compilation(with_columns(stations, {"interpolation_residual": residuals}), grids, summary)


def _with_fill_in(stations: pa.Table, points: pa.Table) -> pa.Table:
    """The points keep all their columns, because the caller has the others only for its own rows."""
    if not len(points):
        return stations
    points = with_columns(points, {"used": np.isfinite(floats(points, "complete_bouguer_anomaly"))})
    return pa.concat_tables([stations, points], promote_options="permissive")


def name_of(spacing: str) -> str:
    return "".join(spacing.lower().split())


def add_variables(grid: xr.Dataset, nodes: Nodes, variables: dict[str, Array]) -> None:
    for name, values in variables.items():
        unit, meaning = _ABOUT[name]
        about = {"long_name": meaning, "units": unit, "grid_mapping": "crs"}
        grid[name] = (nodes.dimensions, values.reshape(nodes.shape), about)


def _grid(
    project: Project, gridder: Gridder, nodes: Nodes, spacing: str, corrector: "Corrector", warnings: list[str]
) -> xr.Dataset:
    node_mask, bouguer, uncertainty = gridder.at_nodes(nodes, spacing)
    if not node_mask.any():
        remedy = "Write it as [west, east, south, north], or raise grid.max_distance"
        raise InputError(f"grid.region: no node of {project.grid.region} is near a station. {remedy}.")
    surface = corrector.at_surface(*nodes.positions)
    present = {"bathymetric_correction": True, "lake_correction": project.lake, "ice_correction": project.ice}
    water = [name for name, entries in present.items() if entries]
    terms = {
        name: floats(surface, name) for name in ("mass_correction", *water, "ellipsoidal_height", "physical_height")
    }
    # The free-air anomaly follows the terrain, so interpolating it would alias.
    free_air = free_air_from_bouguer(bouguer, terms["mass_correction"], *(terms.get(name, 0.0) for name in present))
    if lacking := int(np.sum(node_mask & ~np.isfinite(free_air))):
        warnings.append(
            f"{lacking:,} nodes of the {spacing} grid have no free-air anomaly, as no DEM covers their radius."
        )
        log.warning("%s", warnings[-1])

    grid = nodes.dataset()
    anomalies = {"complete_bouguer_anomaly": bouguer, "free_air_anomaly": free_air}
    add_variables(grid, nodes, anomalies | terms | {"uncertainty": uncertainty})
    if project.grid.spread:
        add_variables(grid, nodes, {"method_spread": gridder.spread(nodes, node_mask, bouguer)})
    grid.attrs |= {"title": project.name, "spacing": spacing, "method": project.grid.method} | conventions(project)
    grid.attrs["max_distance"] = gridder.max_distance(spacing)

    if not project.has_optional_variables:
        return grid
    from isogal.stages.grid.optional_variables import add_optional_variables  # slow to import

    def interpolate(values: Array) -> Array:
        return gridder.other_values(values, nodes, node_mask).reshape(nodes.shape)

    return add_optional_variables(project, gridder.stations, grid, interpolate, surface)


def _describe(grid: xr.Dataset) -> GridSummary:
    uncertainty = grid["uncertainty"].to_numpy()
    limit = grid.attrs["max_distance"]
    known = uncertainty[np.isfinite(uncertainty)]
    return {
        "name": grid.attrs["name"],
        "spacing": grid.attrs["spacing"],
        "rows": uncertainty.shape[0],
        "columns": uncertainty.shape[1],
        "filled": int(np.isfinite(grid["complete_bouguer_anomaly"]).sum()),
        "max_distance": limit if np.isfinite(limit) else None,
        "median_uncertainty": float(np.median(known)) if len(known) else None,
    }
