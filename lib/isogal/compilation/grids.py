"""The grid stage: the Bouguer anomaly at the nodes, and all else rebuilt from the terrain there."""

from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import xarray as xr

from isogal.base.arrays import Array, floats, with_columns
from isogal.base.errors import InputError
from isogal.base.progress import log, progress
from isogal.columns import REDUCED
from isogal.compilation import models
from isogal.compilation.assessment import Assessment
from isogal.compilation.field import Field
from isogal.compilation.node_files import conventions
from isogal.gridding.nodes import Nodes
from isogal.project import Project
from isogal.quality.validation import statistics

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
    """`stations` has the input rows in their order, then any fill-in. `compilation.summary` describes `summary`.

    Each grid has a `crs` coordinate with `crs_wkt`, and the dimensions (latitude, longitude), or (y, x) with
    two-dimensional longitude and latitude. Both axes rise. Its attribute `name` is empty for the first grid.
    """

    stations: pa.Table
    grids: list[xr.Dataset]
    summary: dict[str, Any]


def make_grids(
    project: Project, assessment: Assessment, corrector: Any, begun: "Future[pa.Table] | None" = None
) -> Compilation:
    """`begun` is what `head_start` yields."""
    stations, measured = assessment.stations, len(assessment.stations)
    extra = models.fill_in(project, stations, corrector)
    if len(extra):
        extra = with_columns(extra, {"used": np.isfinite(floats(extra, "complete_bouguer_anomaly"))})
        filled = [
            extra[f.name].cast(f.type) if f.name in extra.schema.names else pa.nulls(len(extra), f.type)
            for f in stations.schema
        ]
        stations = pa.concat_tables([stations, pa.Table.from_arrays(filled, schema=stations.schema)])
        # The caller has the other columns of its own rows, but not of these.
        for name in extra.schema.names:
            if name not in stations.schema.names:
                column = pa.chunked_array([pa.nulls(measured, extra[name].type), *extra[name].chunks])
                stations = stations.append_column(name, column)

    field = Field(project, assessment, stations)
    grids: list[xr.Dataset] = []
    summary = assessment.summary | {"warnings": list(assessment.summary["warnings"])}
    for spacing in {name_of(text): text for text in (assessment.spacing, *project.grid.extra_spacings)}.values():
        nodes = field.nodes(spacing)
        grid = _grid(project, field, nodes, spacing, corrector, None if grids else begun, summary["warnings"])
        grid.attrs["name"] = name_of(spacing) if grids else ""
        if not grids:
            at_stations = nodes.sample(grid["complete_bouguer_anomaly"].to_numpy(), *field.positions)
            residuals = at_stations - field.observed
        grids.append(grid)
    summary["grids"] = [_describe(grid) for grid in grids]
    summary["counts"] = summary["counts"] | {"fill_in": len(extra)}
    tested = residuals[:measured][field.used[:measured]]
    summary["validation"] = summary["validation"] | {"interpolation": statistics(tested)}
    return Compilation(with_columns(stations, {"interpolation_residual": residuals}), grids, summary)


def name_of(spacing: str) -> str:
    return "".join(spacing.lower().split())


def add_variables(grid: xr.Dataset, nodes: Nodes, variables: dict[str, Array]) -> None:
    for name, values in variables.items():
        unit, meaning = _ABOUT[name]
        about = {"long_name": meaning, "units": unit, "grid_mapping": "crs"}
        grid[name] = (nodes.dimensions, values.reshape(nodes.shape), about)


def _grid(
    project: Project,
    field: Field,
    nodes: Nodes,
    spacing: str,
    corrector: Any,
    begun: "Future[pa.Table] | None",
    warnings: list[str],
) -> xr.Dataset:
    shown, bouguer, uncertainty = field.at_nodes(nodes, spacing)
    if not shown.any():
        remedy = "Write it as [west, east, south, north], or raise grid.max_distance"
        raise InputError(f"grid.region: no node of {project.grid.region} is near a station. {remedy}.")
    with progress(f"Corrections at the {spacing} nodes"):
        surface = begun.result() if begun else corrector.at_surface(*nodes.positions)
    water = (
        ["bathymetric_correction"] + ["lake_correction"] * bool(project.lake) + ["ice_correction"] * bool(project.ice)
    )
    terms = {
        name: floats(surface, name) for name in ("mass_correction", *water, "ellipsoidal_height", "physical_height")
    }
    # The free-air anomaly follows the terrain, so interpolating it would alias.
    free_air = bouguer + terms["mass_correction"] - sum(terms[name] for name in water)
    if lacking := int(np.sum(shown & ~np.isfinite(free_air))):
        warnings.append(
            f"{lacking:,} nodes of the {spacing} grid have no free-air anomaly, as no DEM covers their radius."
        )
        log.warning("%s", warnings[-1])

    grid = nodes.dataset()
    anomalies = {"complete_bouguer_anomaly": bouguer, "free_air_anomaly": free_air}
    add_variables(grid, nodes, anomalies | terms | {"uncertainty": uncertainty})
    if project.grid.spread:
        add_variables(grid, nodes, {"method_spread": field.spread(nodes, shown, bouguer)})
    grid.attrs |= {"title": project.name, "spacing": spacing, "method": project.grid.method} | conventions(project)
    grid.attrs["max_distance"] = field.max_distance(spacing)

    def interpolate(values: Array) -> Array:
        return field.other_values(values, nodes, shown).reshape(nodes.shape)

    return models.extend_grid(project, field.stations, grid, corrector, interpolate, nodes=surface)


def _describe(grid: xr.Dataset) -> dict[str, Any]:
    uncertainty, limit = grid["uncertainty"].to_numpy(), grid.attrs["max_distance"]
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
