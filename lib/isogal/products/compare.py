"""The difference between two compilations, as statistics, a grid and a map."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr
from pyproj import CRS

from isogal.base.arrays import floats
from isogal.base.errors import InputError
from isogal.base.progress import log
from isogal.compilation import compile_map
from isogal.gridding.nodes import Nodes, region_around
from isogal.products.confidential import rows_of
from isogal.products.grid_files import write_grid
from isogal.products.maps.backdrop import make_backdrop
from isogal.products.maps.figures import Printer
from isogal.products.maps.layers import make_layer
from isogal.products.maps.sheet import Sheet
from isogal.project import Project
from isogal.reduction.correct import Corrector

STATISTICS = ("variable", "unit", "nodes", "mean", "std", "rms", "min", "max")
_BOUGUER = "complete_bouguer_anomaly"
# Interpolating the others would make differences of its own.
_SMOOTH = (_BOUGUER, "uncertainty")


def grid_of_sources(project: Project, stations: pa.Table, names: Sequence[str], spacing: str, store: str) -> xr.Dataset:
    """Assess and grid these sources alone, on nodes that do not depend on the choice."""
    if not len(chosen := rows_of(stations, names)):
        raise InputError(f"The run has no station of {', '.join(names) or 'no source'}. Choose other sources.")
    used = stations.filter(pc.field("used"))
    region = project.grid.region or region_around(floats(used, "longitude"), floats(used, "latitude"))
    grid = project.grid.model_copy(update={"region": region, "spacing": spacing, "extra_spacings": (), "spread": ()})
    # A source that is asked for by name enters the grid.
    held_out = tuple(name for name in project.quality.validation_sources if name in names and len(names) > 1)
    quality = project.quality.model_copy(update={"validation_sources": held_out})
    project = project.model_copy(update={"grid": grid, "quality": quality})
    return compile_map(project, chosen, Corrector(project, store)).grids[0]


def _on_nodes_of(first: xr.Dataset, second: xr.Dataset, name: str, frame: str) -> np.ndarray:
    y, x = (second[axis].to_numpy() for axis in second[name].dims)
    nodes = Nodes(x, y, CRS(second["crs"].attrs["crs_wkt"]), CRS(frame).to_2d())
    latitude, longitude = (axis.to_numpy() for axis in xr.broadcast(first["latitude"], first["longitude"]))
    return nodes.sample(second[name].to_numpy(), longitude.ravel(), latitude.ravel()).reshape(longitude.shape)


def subtract(first: xr.Dataset, second: xr.Dataset, frame: str) -> xr.Dataset:
    """The second less the first, on the nodes of the first, for each variable that both have."""
    first = first.set_coords("crs")
    same_nodes = all(np.array_equal(first[key], second[key]) for key in ("longitude", "latitude"))
    if not same_nodes:
        log.warning("the grids have different nodes, so the variables that follow the terrain are not compared")
    difference = xr.Dataset(coords=first.coords, attrs={"Conventions": "CF-1.8"})
    for name, variable in first.data_vars.items():
        comparable = name in second and variable.ndim == 2 and "flag_values" not in variable.attrs
        if comparable and (same_nodes or name in _SMOOTH):
            other = second[name].to_numpy() if same_nodes else _on_nodes_of(first, second, str(name), frame)
            about = {"long_name": f"Difference in {name}", "units": variable.attrs["units"], "grid_mapping": "crs"}
            difference[name] = variable.dims, other - variable.to_numpy(), about
    if not np.isfinite(difference[_BOUGUER]).any():
        raise InputError("The two grids have no filled node in common. Compare choices that overlap.")
    return difference


def statistics(difference: xr.Dataset) -> list[list[object]]:
    """A row of STATISTICS for each variable."""
    rows: list[list[object]] = []
    for name, variable in difference.data_vars.items():
        values = variable.to_numpy().astype(float)
        if (values := values[np.isfinite(values)]).size:
            figures = values.mean(), values.std(), np.sqrt(np.mean(values**2)), values.min(), values.max()
            rows.append([name, variable.attrs["units"], values.size, *(round(float(one), 3) + 0 for one in figures)])
    return rows


def write_difference(
    project: Project, first: xr.Dataset, difference: xr.Dataset, title: str, run_id: str, folder: Path
) -> None:
    """grid_difference.nc with its GeoTIFFs, and the map as difference.png and difference.pdf."""
    write_grid(difference.assign_attrs(name="difference", title=title, run_id=run_id), folder, ())
    sheet = Sheet(first, project.frame)
    variable = difference[_BOUGUER].rename("difference").assign_attrs(long_name="Difference in the Bouguer anomaly")
    printer = Printer(sheet, make_backdrop(project, first, sheet), f"{project.name} · {title}", run_id)
    printer.field(make_layer(variable), folder / "difference")
