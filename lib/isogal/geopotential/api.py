"""`isogal.model_gravity`."""

import os

import numpy as np
from numpy.typing import ArrayLike

from isogal.base.arguments import optional_number, require_path, require_type
from isogal.base.array_arguments import as_places
from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.geopotential.field import load_field
from isogal.project.tides import full_tide_name
from isogal.public_data.supply import fetched_model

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
    check_model_arguments("gfc_path", gfc_path, max_degree, epoch)
    require_type("tide_system", tide_system, str | None, '"zero-tide", "mean-tide" or "tide-free"')
    east, north, height = as_places("longitude, latitude and height", longitude, latitude, ellipsoidal_height)
    if ((height < _LOWEST) | np.isinf(height)).any():
        raise InputError(f"A height is infinite or below {_LOWEST:.0f} m. Give metres, and NaN for a missing one.")
    field = load_field(fetched_model(gfc_path), max_degree, tide_system and full_tide_name(tide_system), epoch)
    return field.gravity(east.ravel(), north.ravel(), height.ravel(), repeatable=False).reshape(east.shape)


def check_model_arguments(name: str, path: object, max_degree: object, epoch: object) -> None:
    require_path(name, path, "a .gfc file")
    optional_number("max_degree", max_degree, whole=True)
    optional_number("epoch", epoch)
