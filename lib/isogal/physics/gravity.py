"""Normal gravity, the atmosphere and the spherical cap. Degrees, metres, kg/m³ and mGal."""

import numpy as np
from numpy.typing import ArrayLike

from isogal.base.arrays import Array
from isogal.physics.constants import (
    DENSITY_ROCK,
    FLATTENING,
    GRAVITATIONAL_CONSTANT,
    MGAL_PER_SI,
    SEMIMAJOR_AXIS,
    STANDARD_RADIUS,
)
from isogal.physics.ellipsoid import gaussian_radius


def normal_gravity(latitude: ArrayLike, height: ArrayLike) -> Array:
    """GRS80 at a height above the ellipsoid, in closed form, so that it holds for aircraft too."""
    import boule

    latitude, height = np.broadcast_arrays(np.asarray(latitude, float), np.asarray(height, float))
    above = boule.GRS80.normal_gravity((None, latitude, np.maximum(height, 0)))
    # Under the ellipsoid, gravimetry continues the outer field by its free-air gradient.
    depth = np.minimum(height, 0) / SEMIMAJOR_AXIS
    gradient = 2 * (1 + FLATTENING + 0.00344978600308 - 2 * FLATTENING * np.sin(np.radians(latitude)) ** 2)
    return above * (1 - gradient * depth + 3 * depth**2)


def atmospheric_correction(physical_height: ArrayLike) -> Array:
    """Wenzel's formula for the air above a station, which normal gravity counts as lying below."""
    height = np.asarray(physical_height, float)
    return 0.874 - 9.9e-5 * height + 3.56e-9 * height**2


def cap_attraction(
    latitude: ArrayLike,
    height: ArrayLike,
    top: ArrayLike,
    radius: ArrayLike = STANDARD_RADIUS,
    density: ArrayLike = DENSITY_ROCK,
) -> Array:
    """Downward attraction, at `height` on its axis, of a spherical cap from 0 to `top`.

    The station may be above, inside or below the cap. A negative `top` is missing mass.
    `radius` is measured along the ellipsoid.
    """
    earth = gaussian_radius(latitude)
    height = np.asarray(height, float)
    angle = np.asarray(radius) / earth
    station = earth + height
    across = station * np.sin(angle)
    drop = 2 * station * np.sin(angle / 2) ** 2

    def integral(level: ArrayLike) -> Array:
        # Thin shells attract as (1 + u/r)² ((u + drop) / l − sign u), with u their height above the station.
        above = np.asarray(level, float) - height
        along = above + drop
        foot = station - drop
        distance = np.hypot(along, across)
        slant = np.arcsinh(along / np.maximum(across, 1e-30))
        rim = distance * (foot**2 + foot * along + (along**2 - 2 * across**2) / 3) - foot * across**2 * slant
        return (rim - np.abs(above) * (station**2 + station * above + above**2 / 3)) / station**2

    return 2 * np.pi * GRAVITATIONAL_CONSTANT * MGAL_PER_SI * np.asarray(density) * (integral(top) - integral(0.0))


def interior_term(height: ArrayLike, density: ArrayLike = DENSITY_ROCK) -> Array:
    """4πGρz where the height z is negative, and else 0.

    Below height 0 a station is inside the reference Earth, whose gravity is less than its free-air continuation by
    this much. The term is part of the mass correction, so that a plate gives 2πGρz on both sides of 0.
    """
    return 4 * np.pi * GRAVITATIONAL_CONSTANT * MGAL_PER_SI * np.asarray(density) * np.minimum(height, 0)


def bouguer_cap(
    latitude: ArrayLike, height: ArrayLike, radius: ArrayLike = STANDARD_RADIUS, density: ArrayLike = DENSITY_ROCK
) -> Array:
    """The mass correction of level ground at the station's height. It has the sign of that height."""
    return cap_attraction(latitude, height, height, radius, density) + interior_term(height, density)
