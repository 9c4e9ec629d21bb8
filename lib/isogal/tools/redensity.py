"""A published grid at another density, by scaling its corrections as Zahorec et al. (2021) do.

This keeps the free-air grid. A run at the new density keeps the stations' free-air anomalies and interpolates anew.
For a change of density by the share k, the run less this result is k times (the stations' mass correction,
interpolated to the nodes, less the nodes' own). That is 0 at the stations, and largest on relief that none samples.
A gridding that follows the stations' heights takes most of it out.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from isogal.base.errors import InputError
from isogal.base.files import expand, localize
from isogal.physics.constants import DENSITY_ICE, DENSITY_LAKE, DENSITY_SEA
from isogal.stages.publish.grid_files import write_grid

# What fills each layer in place of rock. The paper takes lakes for sea; the grid has them apart.
_FILLINGS = {"bathymetric_correction": DENSITY_SEA, "lake_correction": DENSITY_LAKE, "ice_correction": DENSITY_ICE}
# Any variable that is neither kept nor scaled was derived at the old density, and is left out.
_UNCHANGED = ("free_air_anomaly", "ellipsoidal_height", "physical_height", "uncertainty", "data_kind")


class DensityChange(NamedTuple):
    before: float
    # The variables that cannot be scaled.
    left_out: list[str]


def redensity(grid: str, density: float, out: Path) -> DensityChange:
    """Write the grid files into `out`."""
    if not 500 <= density <= 6000:
        raise InputError(f"--density: {density:g} is no rock density. Give it in kg/m³, such as 2400.")
    if Path(grid).resolve().parent == out.resolve():
        raise InputError(f"--out: {out} holds the grid itself, which would be overwritten. Choose another folder.")
    published = read_grid(grid)
    result = at_density(published, density)
    write_grid(result, out, ("table", "surfer"))
    return DensityChange(float(published.attrs["density"]), [str(name) for name in published if name not in result])


def read_grid(location: str) -> xr.Dataset:
    try:
        grid = xr.load_dataset(localize(expand(location)[0]), engine="netcdf4")
    except (OSError, ValueError) as error:
        raise InputError(f"{location}: not a netCDF file ({error}). Give the grid.nc of a run.") from error
    needed = {"crs", "complete_bouguer_anomaly", "mass_correction", "bathymetric_correction"}
    if "density" not in grid.attrs or not needed <= set(grid.variables):
        raise InputError(f"{location}: lacks the corrections or their density. Give the grid.nc of a run.")
    if isinstance(grid.attrs["density"], str):
        raise InputError(f"{location}: was made with a density raster. Run again with reduction.density set.")
    return grid.set_coords("crs")


def at_density(grid: xr.Dataset, density: float) -> xr.Dataset:
    """Each correction is proportional to its density contrast, and the free-air anomaly stays."""
    before = float(grid.attrs["density"])
    result = grid[[name for name in _UNCHANGED if name in grid]].assign_attrs(
        density=density, gridded_at_density=grid.attrs.get("gridded_at_density", before)
    )
    bouguer = grid["complete_bouguer_anomaly"].astype(np.float64)
    for name, filling in ({"mass_correction": 0.0} | _FILLINGS).items():
        if name not in grid:
            continue
        if before == filling:
            raise InputError(f"The grid's density is {before:g}, at which {name} is 0. Run again at the new density.")
        scaled = grid[name].astype(np.float64) * (density - filling) / (before - filling)
        result[name] = scaled.assign_attrs(grid[name].attrs)
        bouguer = bouguer + (scaled - grid[name]) * (1 if filling else -1)
    result["complete_bouguer_anomaly"] = bouguer.assign_attrs(grid["complete_bouguer_anomaly"].attrs)
    # The spherical cap is proportional to the density too, with its term for a place under the reference surface.
    for name in (name for name in map(str, grid) if name.startswith("terrain_correction")):
        result[name] = (grid[name].astype(np.float64) * density / before).assign_attrs(grid[name].attrs)
    if "simple_bouguer_anomaly" in grid:
        cap = result["mass_correction"] + result["terrain_correction"]
        simple = result["free_air_anomaly"] - cap
        result["simple_bouguer_anomaly"] = simple.assign_attrs(grid["simple_bouguer_anomaly"].attrs)
    return result
