"""The one check of the arrays that callers give to the public functions."""

import numpy as np
from numpy.typing import ArrayLike

from isogal.base.arguments import wrong_type
from isogal.base.arrays import Array
from isogal.base.errors import InputError

_ACCEPTED = "a number, or a list, an array or a table's column of numbers"


def as_numbers(name: str, values: ArrayLike) -> Array:
    """As float64, with NaN for masked values."""
    if values is None:
        raise wrong_type(name, values, _ACCEPTED)
    try:
        return np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: not an array of numbers ({error}). Give {_ACCEPTED}.") from error


def as_places(name: str, longitude: ArrayLike, latitude: ArrayLike, *others: ArrayLike) -> tuple[Array, ...]:
    """Longitude and latitude in degrees, and any further arrays, broadcast to one shape."""
    arrays = [as_numbers(name, values) for values in (longitude, latitude, *others)]
    try:
        places = np.broadcast_arrays(*arrays)
    except ValueError:
        shapes = ", ".join(str(values.shape) for values in arrays)
        raise InputError(f"{name}: the shapes {shapes} do not broadcast. Give numbers of matching shapes.") from None
    if (np.abs(places[0]) > 720).any() or (np.abs(places[1]) > 90).any():
        raise InputError(f"{name}: not in degrees. Give longitude before latitude, and no projected coordinates.")
    return tuple(places)
