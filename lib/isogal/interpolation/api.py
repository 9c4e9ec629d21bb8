"""`isogal.interpolate`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from isogal.base.array_arguments import as_numbers, as_places
from isogal.base.arrays import Array
from isogal.base.choices import Method
from isogal.base.errors import InputError
from isogal.interpolation.interpolator import InterpolationSettings, Interpolator, repeat_distance
from isogal.interpolation.sites import Sites
from isogal.physics.ellipsoid import cartesian


@dataclass(frozen=True)
class Interpolation:
    """Predictions and their standard deviations, shaped like the places asked for."""

    values: Array
    sigma: Array


def interpolate(
    longitude: ArrayLike,
    latitude: ArrayLike,
    values: ArrayLike,
    at: tuple[ArrayLike, ArrayLike],
    method: Method = "auto",
    sigma: ArrayLike | None = None,
    *,
    covariance: Mapping[str, Any] | None = None,
    neighbours: int | None = None,
    tension: float = 0.25,
    spacing: float | None = None,
) -> Interpolation:
    """Predict scattered values at other places, with a standard deviation for each.

    Parameters
    ----------
    longitude, latitude : array
        Of the stations, in degrees.
    values : array
        One for each station, in any unit. NaN and masked values are left out.
    at : tuple of two arrays
        Longitudes and latitudes to predict at, of shapes that broadcast. NaN gives NaN.
    method : {"auto", "kriging", "collocation", "spline", "spherical"}
        As `method` in `[grid]`.
    sigma : float or array, optional
        The stations' standard errors, in the unit of `values`.
    covariance : dict, optional
        For kriging and collocation, the keys of `[grid.covariance]`. Estimated if not given.
    neighbours : int, optional
        How many enter each prediction.
    tension : float
        Of the spline, from 0 to 1.
    spacing : float, optional
        The grid spacing in metres to which the tension refers. By default half that of the stations.

    Returns
    -------
    Interpolation
        `values` and `sigma`, shaped like `at`. This `sigma` leaves out the stations' stated errors, and includes
        any scatter that they do not explain. With a single station it is NaN.

    Examples
    --------
    >>> import isogal
    >>> longitude, latitude = [10.0, 10.2, 10.0, 10.2], [46.0, 46.0, 46.2, 46.2]
    >>> field = isogal.interpolate(longitude, latitude, [-80, -60, -80, -60], at=([10.1], [46.1]))
    >>> field.values.round(1)
    array([-70.])
    """
    settings = _settings(method, covariance, neighbours, tension, spacing)
    points, observed, error_variance = _stations(longitude, latitude, values, sigma)
    try:
        at_longitude, at_latitude = at
    except (TypeError, ValueError) as error:
        raise InputError("at: give (longitude, latitude), two arrays whose shapes broadcast.") from error
    east, north = as_places("at", at_longitude, at_latitude)
    known = np.isfinite(east) & np.isfinite(north)

    sites = Sites(points, None if settings.variogram else repeat_distance(points) / 5, observed, error_variance)
    fitted = Interpolator(sites, observed, error_variance, settings)
    if method == "auto" and fitted.model.adaptive:
        fitted = fitted.downweight_outliers()
    estimate = fitted.predict(cartesian(east[known], north[known]))
    result = Interpolation(np.full(east.shape, np.nan), np.full(east.shape, np.nan))
    result.values[known] = estimate.values
    if len(sites.points) > 1 or settings.variogram:
        result.sigma[known] = estimate.sigma
    return result


def _settings(
    method: Method, covariance: Mapping[str, Any] | None, neighbours: int | None, tension: float, spacing: float | None
) -> InterpolationSettings:
    if method not in get_args(Method):
        raise InputError(f"method: {method!r} is unknown. Choose from {', '.join(get_args(Method))}.")
    if spacing is not None and not 0 < spacing < np.inf:
        raise InputError(f"spacing: {spacing} is no distance. Give the grid spacing in metres.")
    from pydantic import ValidationError

    from isogal.interpolation.settings import settings_of
    from isogal.project.gridding import Grid

    try:
        settings = {"method": method, "covariance": covariance, "neighbours": neighbours, "tension": tension}
        return settings_of(Grid.model_validate(settings), spacing)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, first['loc'])) or 'covariance'}: {first['msg']}.") from error


def _stations(
    longitude: ArrayLike, latitude: ArrayLike, values: ArrayLike, sigma: ArrayLike | None
) -> tuple[Array, Array, Array]:
    east, north = as_numbers("longitude", longitude), as_numbers("latitude", latitude)
    observed = as_numbers("values", values)
    if not east.shape == north.shape == observed.shape:
        shapes = f"{east.shape}, {north.shape} and {observed.shape}"
        raise InputError(f"longitude, latitude and values have the shapes {shapes}. Give one of each for a station.")
    errors = as_numbers("sigma", 0.0 if sigma is None else sigma)
    if (errors.size != 1 and errors.shape != east.shape) or (errors < 0).any():
        raise InputError("sigma: give one standard error, or one for each station, and none below 0.")
    errors = np.broadcast_to(errors.reshape(()) if errors.size == 1 else errors, east.shape)
    present = np.isfinite(east) & np.isfinite(north) & np.isfinite(observed) & ~np.isinf(errors)
    if not present.any():
        raise InputError("values: no station has both a position and a value, so there is nothing to interpolate.")
    points = cartesian(*as_places("longitude, latitude", east[present], north[present]))
    return points, observed[present], np.nan_to_num(errors[present]) ** 2
