"""Global models and the quasigeoid for notebooks."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from isogal.base.arguments import optional_number, require_path, require_type
from isogal.base.array_arguments import as_places
from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.geopotential.field import load_field
from isogal.project.tides import full_tide_name
from isogal.public_data.supply import fetched_model

if TYPE_CHECKING:
    import xarray as xr

_LOWEST = -12_000.0


def model_gravity(
    gfc_path: str | os.PathLike[str],
    longitude: ArrayLike,
    latitude: ArrayLike,
    ellipsoidal_height: ArrayLike,
    *,
    max_degree: int | None = None,
    tide_system: str | None = None,
    epoch: float | None = None,
) -> Array:
    """Compute the magnitude of gravity, with the Earth's rotation, from a global model.

    Few points are summed directly. Many are interpolated from whole parallels, within 0.02 mGal of that sum.

    Parameters
    ----------
    gfc_path : path
        An ICGEM coefficient file, plain or compressed.
    longitude, latitude : array
        Geodetic, in degrees. They broadcast, so a row of longitudes and a column of latitudes give a grid.
    ellipsoidal_height : array
        In metres above GRS80.
    max_degree : int, optional
        Where to cut the series.
    tide_system : {"zero-tide", "tide-free", "mean-tide"}, optional
        Of the result. By default the file's own.
    epoch : float, optional
        A decimal year, for time-variable coefficients.

    Returns
    -------
    array
        In mGal, and NaN where a coordinate is.

    Examples
    --------
    With the coefficients of GRS80 in `grs80.gfc`, the result is normal gravity:

    >>> import isogal
    >>> isogal.model_gravity("grs80.gfc", 10, [0, 45], 0).round(1)
    array([978032.7, 980619.9])
    """
    _check_model("gfc_path", gfc_path, max_degree, epoch)
    require_type("tide_system", tide_system, str | None, '"zero-tide", "mean-tide" or "tide-free"')
    east, north, height = as_places("longitude, latitude and height", longitude, latitude, ellipsoidal_height)
    if ((height < _LOWEST) | np.isinf(height)).any():
        raise InputError(f"A height is infinite or below {_LOWEST:.0f} m. Give metres, and NaN for a missing one.")
    field = load_field(fetched_model(gfc_path), max_degree, tide_system and full_tide_name(tide_system), epoch)
    return field.gravity(east.ravel(), north.ravel(), height.ravel(), repeatable=False).reshape(east.shape)


def _check_model(name: str, path: object, max_degree: object, epoch: object) -> None:
    require_path(name, path, "a .gfc file")
    optional_number("max_degree", max_degree, whole=True)
    optional_number("epoch", epoch)


def quasigeoid(
    free_air: "xr.DataArray",
    height: "xr.DataArray",
    model: str | os.PathLike[str],
    *,
    max_degree: int | None = None,
    epoch: float | None = None,
    **settings: Any,
) -> "xr.Dataset":
    """Compute height anomalies from a grid of free-air anomalies, by a modified Stokes integral.

    The grid should reach one cap (1°) beyond the area of interest, and have cells of about 2 km or less.

    Parameters
    ----------
    free_air : xarray.DataArray
        In mGal, on the terrain, from physical heights, and without the atmospheric correction. Its two dimensions are
        latitude and longitude, at equal steps. Where it is NaN, the model stands in.
    height : xarray.DataArray
        Physical heights of the same nodes, in metres, and 0 at sea.
    model : path
        An ICGEM coefficient file, plain or compressed.
    max_degree : int, optional
        Where to cut the model. By default at its end, or where its errors exceed the signal.
    epoch : float, optional
        A decimal year, for time-variable coefficients.
    settings : keywords
        The keys `modification`, `cap`, `modification_degree`, `taper`, `white_noise`, `correlated_noise`,
        `correlation_length`, `w0` and `tide_system` of `[quasigeoid]`.

    Returns
    -------
    xarray.Dataset
        On the same nodes: `height_anomaly` and `gravimetric_geoid_height` in metres above GRS80, and `cap_coverage`,
        the share of each node's cap that has data. The attribute `expected_error` is the error model's, in metres.

    Examples
    --------
    With the coefficients of GRS80 in `grs80.gfc`, the surface of zero height lies 0.76 m above the ellipsoid. Gravity
    there is 0.234 mGal below normal for that height, and 0.874 mGal more for the air above:

    >>> import numpy as np, xarray as xr, isogal
    >>> nodes = {"latitude": np.linspace(43, 47, 41), "longitude": np.linspace(7, 13, 61)}
    >>> height = xr.DataArray(np.zeros((41, 61)), nodes)
    >>> result = isogal.quasigeoid(height - 1.108, height, "grs80.gfc")
    >>> middle = result.sel(latitude=45, longitude=10)
    >>> round(float(middle["height_anomaly"]), 2), float(middle["cap_coverage"])
    (0.76, 1.0)
    """
    from isogal.geopotential.stokes.data_arrays import quasigeoid_of_arrays  # xarray is slow to import

    _check_model("model", model, max_degree, epoch)
    model_keys = {"path": fetched_model(model), "max_degree": max_degree, "epoch": epoch}
    return quasigeoid_of_arrays(free_air, height, model_keys, settings)
