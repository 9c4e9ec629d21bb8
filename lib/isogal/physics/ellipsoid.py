"""Geometry of GRS80. Angles are in degrees and lengths in metres."""

import numpy as np
from numpy.typing import ArrayLike

from isogal.base.arrays import Array
from isogal.physics.constants import ECCENTRICITY_SQUARED, SEMIMAJOR_AXIS


def curvature_radii(latitude: ArrayLike) -> tuple[Array, Array]:
    """The radii of curvature along the meridian and across it."""
    squared = 1 - ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2
    across = SEMIMAJOR_AXIS / np.sqrt(squared)
    return across * (1 - ECCENTRICITY_SQUARED) / squared, across


def gaussian_radius(latitude: ArrayLike) -> Array:
    """The radius of the sphere that fits the ellipsoid best at this latitude."""
    along, across = curvature_radii(latitude)
    return np.sqrt(along * across)


def cartesian(longitude: ArrayLike, latitude: ArrayLike, height: ArrayLike = 0.0) -> Array:
    """Earth-centred coordinates, with x, y and z along the last axis."""
    across = curvature_radii(latitude)[1]
    height = np.asarray(height)
    east, north = np.radians(longitude), np.radians(latitude)
    from_axis = (across + height) * np.cos(north)
    up = (across * (1 - ECCENTRICITY_SQUARED) + height) * np.sin(north)
    return np.stack(np.broadcast_arrays(from_axis * np.cos(east), from_axis * np.sin(east), up), axis=-1)


def wrap_longitude(longitude: ArrayLike, centre: float = 0.0) -> Array:
    """The same meridians within 180° of `centre`. Values that already lie there keep every bit."""
    longitude = np.asarray(longitude, dtype=np.float64)
    return longitude - 360 * np.floor((longitude - centre + 180) / 360)


def region_around(longitude: Array, latitude: Array) -> tuple[float, float, float, float]:
    """West, east, south and north of the smallest box around points. Across the antimeridian, east exceeds 180."""
    meridians = np.sort(wrap_longitude(longitude))
    widest = int(np.argmax(np.diff(meridians, prepend=meridians[-1] - 360)))
    east = meridians[widest - 1] + (360 if widest else 0)
    return float(meridians[widest]), float(east), float(latitude.min()), float(latitude.max())
