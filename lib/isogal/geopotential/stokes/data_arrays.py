"""The quasigeoid of a caller's DataArrays: their checks, and the Dataset that is returned."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from pydantic import ValidationError

from isogal.base.array_arguments import as_numbers, as_places
from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.base.progress import log
from isogal.geopotential.stokes.graticule import Graticule
from isogal.geopotential.stokes.reference_model import ReferenceModel
from isogal.geopotential.stokes.remove_restore import QuasigeoidSolver, attributes_of, geoid_height
from isogal.physics.constants import DENSITY_ROCK, GRAVITATIONAL_CONSTANT, MGAL_PER_SI
from isogal.physics.gravity import atmospheric_correction
from isogal.physics.units import FACTORS, unit_named
from isogal.project.optional_methods import GlobalModel
from isogal.project.quasigeoid import Stokes

_AXES = {"latitude": ("latitude", "lat", "y"), "longitude": ("longitude", "lon", "long", "x")}
# Coordinates may be off by this share of a step, as those in single precision are.
_STEP_TOLERANCE = 0.02
_HEIGHTS = (-500.0, 9000.0)
_LARGEST_ANOMALY = 1500.0


def _dimensions(name: str, grid: xr.DataArray) -> list[Hashable]:
    """The names of the latitude and the longitude dimension."""
    if not isinstance(grid, xr.DataArray):
        raise InputError(f"{name}: is a {type(grid).__name__}. Give an xarray.DataArray with latitude and longitude.")
    found = [
        dimension
        for axis, names in _AXES.items()
        for dimension in grid.dims
        if dimension in grid.coords
        and (str(dimension).lower() in names or grid[dimension].attrs.get("standard_name") == axis)
    ]
    if grid.ndim != 2 or len(found) != 2 or min(grid.shape) < 2:
        raise InputError(
            f"{name}: has the dimensions {dict(grid.sizes)}. Give a grid whose two dimensions have the coordinates "
            "latitude and longitude."
        )
    return found


def _rising(name: str, grid: xr.DataArray, quantity: str) -> tuple[Graticule, Array, tuple[slice, slice]]:
    """The nodes, the values in our unit, and the slices that turn the caller's axes into rising ones and back."""
    dimensions = _dimensions(name, grid)
    grid = grid.transpose(*dimensions)
    latitude, longitude = (as_numbers(name, grid[dimension].to_numpy()) for dimension in grid.dims)
    as_places(f"the coordinates of {name}", longitude, latitude[:, None])
    axes = latitude, np.unwrap(longitude, period=360)
    even = [np.linspace(axis[0], axis[-1], len(axis)) for axis in axes]
    for axis, regular in zip(axes, even, strict=True):
        if not np.abs(axis - regular).max() < _STEP_TOLERANCE * abs(regular[1] - regular[0]):
            raise InputError(f"{name}: its coordinates are not at equal steps. Interpolate it to a regular grid.")
    rows, columns = (slice(None, None, 1 if axis[-1] > axis[0] else -1) for axis in even)
    factor = 1.0
    if stated := str(grid.attrs.get("units", "")):
        if unit := unit_named(stated, quantity):
            factor = FACTORS[quantity][unit]
        else:
            log.warning("%s: its unit %r is no unit of %s that isogal knows, and is ignored", name, stated, quantity)
    values = factor * as_numbers(name, grid.to_numpy())[rows, columns]
    return Graticule(even[1][columns], even[0][rows]), values, (rows, columns)


def _check_values(anomaly: Array, height: Array) -> None:
    if ((height < _HEIGHTS[0]) | (height > _HEIGHTS[1])).any():
        raise InputError(
            f"height: runs from {np.nanmin(height):g} to {np.nanmax(height):g} m. Give the height of the surface that "
            "the anomalies lie on: 0 at sea, and NaN where it is unknown."
        )
    if (np.abs(anomaly) > _LARGEST_ANOMALY).any():
        raise InputError(
            f"free_air: reaches {np.nanmax(np.abs(anomaly)):g} mGal. Give anomalies in mGal, and NaN for a missing one."
        )
    if not np.isfinite(anomaly + height).any():
        raise InputError("free_air and height: no node has both. Check the grids.")


def quasigeoid_of_arrays(
    free_air: xr.DataArray, height: xr.DataArray, model_keys: Mapping[str, Any], keys: Mapping[str, Any]
) -> xr.Dataset:
    try:
        settings = Stokes.model_validate(keys)
        model_settings = GlobalModel.model_validate(model_keys)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"quasigeoid: {'.'.join(map(str, first['loc'])) or 'settings'}: {first['msg']}.") from None
    graticule, anomaly, order = _rising("free_air", free_air, "gravity")
    other, heights, _ = _rising("height", height, "height")
    if other.shape != graticule.shape or not (
        np.allclose(other.latitude, graticule.latitude, 0, _STEP_TOLERANCE * graticule.north_step)
        and np.allclose(other.longitude, graticule.longitude, 0, _STEP_TOLERANCE * graticule.east_step)
    ):
        raise InputError("free_air and height: are on different nodes. Use height.interp_like(free_air).")
    _check_values(anomaly, heights)

    model = ReferenceModel.read(model_settings)
    solver = QuasigeoidSolver(settings, model, graticule, heights)
    for warning in solver.warnings:
        log.warning("%s", warning)
    anomaly = anomaly + atmospheric_correction(heights)
    height_anomaly = solver.height_anomaly(anomaly)
    bouguer = anomaly - 2 * np.pi * GRAVITATIONAL_CONSTANT * MGAL_PER_SI * DENSITY_ROCK * heights
    variables = {
        "height_anomaly": height_anomaly,
        "gravimetric_geoid_height": geoid_height(height_anomaly, bouguer, heights, solver.gravity),
        "cap_coverage": solver.coverage(anomaly),
    }
    dimensions = _dimensions("free_air", free_air)
    about = {"model": model.field.name, "w0": settings.w0, "tide_system": settings.tide_system}
    return xr.Dataset(
        {name: (dimensions, values[order], attributes_of(name)) for name, values in variables.items()},
        free_air.coords,
        about | {"expected_error": solver.expected_error},
    ).transpose(*free_air.dims)
