"""Global models for notebooks."""

import os

import numpy as np
from numpy.typing import ArrayLike

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.geopotential.field import load_field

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
    """The magnitude of gravity in mGal, with the Earth's rotation, from an ICGEM coefficient file.

    Longitude and geodetic latitude are in degrees, and the height is in metres above GRS80. They broadcast, so a
    row of longitudes and a column of latitudes give a grid. A NaN among them gives NaN.

    `max_degree` cuts the series. `tide_system` is "zero-tide", "tide-free" or "mean-tide", and by default the
    file's own. `epoch` is a decimal year, for time-variable coefficients.

    Few points are summed directly. Many are interpolated from whole parallels, which stays within 0.02 mGal of that.
    """
    try:
        given = longitude, latitude, ellipsoidal_height
        east, north, height = np.broadcast_arrays(*(np.ma.filled(np.ma.asarray(each, float), np.nan) for each in given))
    except (TypeError, ValueError) as error:
        raise InputError(f"longitude, latitude and height must be numbers of matching shapes ({error}).") from error
    if (np.abs(north) > 90).any() or (np.abs(east) > 720).any():
        raise InputError("A position is not on the Earth. Give degrees, and longitude before latitude.")
    if ((height < _LOWEST) | np.isinf(height)).any():
        raise InputError(f"A height is infinite or below {_LOWEST:.0f} m. Give metres, and NaN for a missing one.")
    field = load_field(os.fspath(gfc_path), max_degree, tide_system, epoch)
    return field.gravity(east.ravel(), north.ravel(), height.ravel(), repeatable=False).reshape(east.shape)
