"""The grid stage: the Bouguer anomaly at the nodes, and all else rebuilt from the terrain there."""

from copy import deepcopy
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from isogal.base.arrays import Array, floats, with_columns
from isogal.base.errors import InputError
from isogal.base.progress import log
from isogal.base.statistics import statistics
from isogal.columns import REDUCED
from isogal.interpolation.nodes import Nodes
from isogal.physics.anomalies import free_air_from_bouguer, simple_bouguer_anomaly
from isogal.project import Project
from isogal.project.lengths import parse_spacing
from isogal.stages.assess.assessment import Assessment
from isogal.stages.assess.summary import GridSummary, Summary
from isogal.stages.grid.exchange.node_files import conventions
from isogal.stages.grid.gridder import Gridder
from isogal.stages.grid.public_grid import PUBLIC, by_blocks, public_layout

if TYPE_CHECKING:
    from isogal.stages.correct.corrector import Corrector

_ABOUT = {column.name: (column.unit, column.meaning) for column in REDUCED} | {
    "complete_bouguer_anomaly": ("mGal", "Complete Bouguer anomaly"),
    "free_air_anomaly": ("mGal", "Free-air anomaly on the top surface, rebuilt from the Bouguer anomaly"),
    "ellipsoidal_height": ("m", "Height of the top surface above GRS80"),
    "physical_height": ("m", "Height of the top surface above sea level"),
    "uncertainty": ("mGal", "Standard deviation of the Bouguer anomaly"),
    "method_spread": ("mGal", "Highest less lowest Bouguer anomaly among the methods"),
    "simple_bouguer_anomaly": ("mGal", "Simple Bouguer anomaly on the top surface, rebuilt from the complete one"),
    "terrain_correction": ("mGal", "Terrain correction: the spherical cap less the mass correction"),
    "estimated_density": ("kg/m³", "Density of the relief, from the anomaly's local slope against the mass correction"),
    "estimated_density_uncertainty": ("kg/m³", "Standard deviation of the estimated density"),
    "density_model": ("kg/m³", "Rock density of the mass correction"),
    "terrestrial_less_model": ("mGal", "Complete Bouguer anomaly less that of the global model"),
}


@dataclass(frozen=True)
class Compilation:
    """`stations` has the input rows in their order, then any fill-in.

    Each grid has a `crs` coordinate with `crs_wkt`, and the dimensions (latitude, longitude), or (y, x) with
    two-dimensional longitude and latitude. Both axes rise. Its attribute `name` is empty for the first grid,
    and `PUBLIC` for that of the public folder, which is the last.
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
    gridder = Gridder(project, assessment, stations, corrector)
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
    if project.quasigeoid:
        from isogal.stages.grid.quasigeoid import add_quasigeoid  # slow to import

        summary["quasigeoid"] = add_quasigeoid(project, gridder, corrector, grids, summary["warnings"])
    if public_spacing := project.report.public_spacing:
        grids.append(_public_grid(project, gridder, public_spacing, corrector, summary["warnings"]))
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
        _add_variable(grid, nodes, name, values, *_ABOUT[name])


def _add_variable(grid: xr.Dataset, nodes: Nodes, name: str, values: Array, unit: str, meaning: str) -> None:
    about = {"long_name": meaning, "units": unit, "grid_mapping": "crs"}
    grid[name] = (nodes.dimensions, values.reshape(nodes.shape), about)


def _public_grid(
    project: Project, gridder: Gridder, spacing: str, corrector: "Corrector", warnings: list[str]
) -> xr.Dataset:
    # Two interpolations of the same stations agree at the stations, so the public grid has only one.
    project = project.model_copy(
        update={
            "grid": project.grid.model_copy(update={"spread": (), "estimate_density": False}),
            "remove_restore": None,
            "derived": project.derived and project.derived.filters_only(),
        }
    )
    layout = public_layout(project, gridder.stations, spacing, gridder.max_distance(spacing))
    if layout is None:
        return _grid(project, gridder, gridder.nodes(spacing), spacing, corrector, warnings).assign_attrs(name=PUBLIC)
    if layout.safe_spacing > parse_spacing(spacing).metres:
        warnings.append(
            f"The public grid of {spacing} has under five stations to a cell where the confidential ones are, so the "
            "bends of its anomaly tell some cells with a station from those without. To hide that too, widen "
            f"report.public_spacing to {np.ceil(layout.safe_spacing / 100) / 10:g} km."
        )
        log.warning("%s", warnings[-1])
    unlimited = project.model_copy(update={"grid": project.grid.model_copy(update={"max_distance": "none"})})
    everywhere = Gridder(unlimited, gridder.assessment, gridder.stations, corrector)
    grid = _grid(project, everywhere, layout.nodes, spacing, corrector, warnings, layout.shown)
    grid = by_blocks(grid, layout.side)
    # Again, so that its empty nodes follow the blocks. Else their edge traces the outermost stations.
    _add_terrestrial_less_model(grid, layout.nodes)
    return grid.assign_attrs(name=PUBLIC)


def _grid(
    project: Project,
    gridder: Gridder,
    nodes: Nodes,
    spacing: str,
    corrector: "Corrector",
    warnings: list[str],
    shown: Array | bool = True,
) -> xr.Dataset:
    """Nodes that are not `shown` stay empty, like those far from the data."""
    node_mask, bouguer, uncertainty = gridder.at_nodes(nodes, spacing)
    node_mask = node_mask & shown
    bouguer, uncertainty = np.where(node_mask, [bouguer, uncertainty], np.nan)
    if not node_mask.any():
        remedy = "Write it as [west, east, south, north], or raise grid.max_distance"
        raise InputError(f"grid.region: no node of {project.grid.region} is near a station. {remedy}.")
    surface = gridder.surface(nodes)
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
    _add_terrain_terms(project, grid, nodes, surface, corrector)
    if project.grid.spread:
        add_variables(grid, nodes, {"method_spread": gridder.spread(nodes, node_mask, bouguer)})
    if project.grid.estimate_density:
        add_variables(grid, nodes, gridder.densities(nodes, node_mask))
    grid.attrs |= {"title": project.name, "spacing": spacing, "method": project.grid.method} | conventions(project)
    grid.attrs["max_distance"] = gridder.max_distance(spacing)

    if not project.has_optional_variables:
        return grid
    from isogal.stages.grid.optional_variables import add_optional_variables  # slow to import

    def interpolate(values: Array) -> Array:
        return gridder.other_values(values, nodes, node_mask).reshape(nodes.shape)

    grid = add_optional_variables(project, gridder.stations, grid, interpolate, surface)
    _add_terrestrial_less_model(grid, nodes)
    return grid


def _add_terrestrial_less_model(grid: xr.Dataset, nodes: Nodes) -> None:
    if "model_bouguer_anomaly" in grid:
        difference = grid["complete_bouguer_anomaly"] - grid["model_bouguer_anomaly"]
        # Where the model fills a gap, the difference says nothing of either.
        add_variables(grid, nodes, {"terrestrial_less_model": difference.where(~is_fill_in(grid)).to_numpy()})


def is_fill_in(grid: xr.Dataset) -> xr.DataArray:
    """Which nodes are nearer to a point of the global model than to any other data."""
    if "data_kind" not in grid:
        return xr.zeros_like(grid["complete_bouguer_anomaly"], bool)
    kind = grid["data_kind"]
    return kind == kind.attrs["flag_values"][kind.attrs["flag_meanings"].split().index("model")]


def _add_terrain_terms(
    project: Project, grid: xr.Dataset, nodes: Nodes, surface: pa.Table, corrector: "Corrector"
) -> None:
    """The simple Bouguer anomaly, and the terms that follow from the terrain and the density alone."""
    reduction = project.reduction
    if "terrain_correction" in surface.column_names:
        terrain = floats(surface, "terrain_correction")
        cap = floats(surface, "mass_correction") + terrain
        simple = simple_bouguer_anomaly(grid["free_air_anomaly"].to_numpy().ravel(), cap)
        add_variables(grid, nodes, {"simple_bouguer_anomaly": simple, "terrain_correction": terrain})
    if reduction.zones:
        for index, (inner, outer) in enumerate(pairwise((0, *reduction.zones, reduction.radius))):
            zone = pc.list_element(surface["terrain_correction_by_zone"], index).to_numpy(zero_copy_only=False)
            meaning = f"Terrain correction from {inner / 1000:g} to {outer / 1000:g} km"
            _add_variable(grid, nodes, f"terrain_correction_zone_{index + 1}", zone, "mGal", meaning)
    if reduction.indirect_effect:
        add_variables(grid, nodes, {"indirect_effect": floats(surface, "indirect_effect")})
    if not isinstance(reduction.density, int | float):
        from isogal.stages.correct.station_ground import local_density  # slow to import

        density = local_density(corrector.terrain.rock, reduction.background_density, *nodes.positions)
        add_variables(grid, nodes, {"density_model": density})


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
