"""`isogal.interpolate`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.gridding.interpolator import Interpolator, Method, Recipe, repeat_distance
from isogal.gridding.sites import Sites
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

    Args:
        longitude, latitude: Of the stations, in degrees.
        values: One for each station, in any unit. NaN and masked values are left out.
        at: Longitudes and latitudes to predict at, of shapes that broadcast. NaN gives NaN.
        method: `auto`, `kriging`, `collocation`, `spline` or `spherical`.
        sigma: The stations' standard errors, one or one each. The result's `sigma` leaves these out, and
            includes whatever scatter they do not explain. With a single station it is NaN.
        covariance: For kriging and collocation, the keys of `[grid.covariance]`. Estimated if not given.
        neighbours: How many enter each prediction.
        tension: Of the spline, from 0 to 1.
        spacing: The grid spacing in metres to which the tension refers. By default half that of the stations.
    """
    recipe = _recipe(method, covariance, neighbours, tension, spacing)
    points, observed, noise = _stations(longitude, latitude, values, sigma)
    try:
        east, north = np.broadcast_arrays(*(_numbers("at", axis) for axis in at))
    except (TypeError, ValueError) as error:
        raise InputError("at: give (longitude, latitude), two arrays whose shapes broadcast.") from error
    _check_degrees("at", east, north)
    known = np.isfinite(east) & np.isfinite(north)

    sites = Sites(points, None if recipe.variogram else repeat_distance(points) / 5, observed, noise)
    fitted = Interpolator(sites, observed, noise, recipe)
    if method == "auto" and fitted.model.adaptive:
        fitted = fitted.tempered()
    estimate = fitted.predict(cartesian(east[known], north[known]))
    result = Interpolation(np.full(east.shape, np.nan), np.full(east.shape, np.nan))
    result.values[known] = estimate.values
    if len(sites.points) > 1 or recipe.variogram:
        result.sigma[known] = estimate.sigma
    return result


def _recipe(
    method: Method, covariance: Mapping[str, Any] | None, neighbours: int | None, tension: float, spacing: float | None
) -> Recipe:
    if method not in get_args(Method):
        raise InputError(f"method: {method!r} is unknown. Choose from {', '.join(get_args(Method))}.")
    if spacing is not None and not 0 < spacing < np.inf:
        raise InputError(f"spacing: {spacing} is no distance. Give the grid spacing in metres.")
    from pydantic import ValidationError

    from isogal.gridding.settings import recipe_of
    from isogal.project.gridding import Grid

    try:
        settings = {"method": method, "covariance": covariance, "neighbours": neighbours, "tension": tension}
        return recipe_of(Grid.model_validate(settings), spacing)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, first['loc'])) or 'covariance'}: {first['msg']}.") from error


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        return np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: not an array of numbers ({error}).") from error


def _check_degrees(name: str, longitude: Array, latitude: Array) -> None:
    if (np.abs(latitude) > 90).any() or (np.abs(longitude) > 720).any():
        raise InputError(f"{name}: not in degrees. Give longitude first, then latitude, and no projected coordinates.")


def _stations(
    longitude: ArrayLike, latitude: ArrayLike, values: ArrayLike, sigma: ArrayLike | None
) -> tuple[Array, Array, Array]:
    east, north, observed = _numbers("longitude", longitude), _numbers("latitude", latitude), _numbers("values", values)
    if not east.shape == north.shape == observed.shape:
        shapes = f"{east.shape}, {north.shape} and {observed.shape}"
        raise InputError(f"longitude, latitude and values have the shapes {shapes}. Give one of each for a station.")
    errors = _numbers("sigma", 0.0 if sigma is None else sigma)
    if (errors.size != 1 and errors.shape != east.shape) or (errors < 0).any():
        raise InputError("sigma: give one standard error, or one for each station, and none below 0.")
    errors = np.broadcast_to(errors.reshape(()) if errors.size == 1 else errors, east.shape)
    present = np.isfinite(east) & np.isfinite(north) & np.isfinite(observed) & ~np.isinf(errors)
    if not present.any():
        raise InputError("values: no station has both a position and a value, so there is nothing to interpolate.")
    _check_degrees("longitude, latitude", east[present], north[present])
    return cartesian(east[present], north[present]), observed[present], np.nan_to_num(errors[present]) ** 2
