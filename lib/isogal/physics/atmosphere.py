"""The air: the US Standard Atmosphere 1976, and the corrections that follow from it. Metres, kg/m³ and mGal."""

import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import cumulative_trapezoid

from isogal.base.arrays import Array
from isogal.physics.constants import GRAVITATIONAL_CONSTANT, MEAN_RADIUS, MGAL_PER_SI
from isogal.physics.gravity import cap_attraction

# What GRS80 counts for the whole atmosphere.
_WHOLE_ATMOSPHERE = 0.874
# g₀ M / R of the standard, in K/m.
_HYDROSTATIC = 9.80665 * 0.0289644 / 8.31432
_TABLE_HEIGHTS = np.arange(0.0, 20_001.0, 10.0)


def air_density(height: Array) -> Array:
    """Good to 20 km: the temperature falls by 6.5 K a kilometre up to 11 km, and is constant above."""
    geopotential = height / (1 + height / 6_356_766)
    cooling = 1 - 0.0065 * np.minimum(geopotential, 11_000) / 288.15
    above = np.maximum(geopotential - 11_000, 0)
    return 1.225 * cooling ** (_HYDROSTATIC / 0.0065 - 1) * np.exp(-_HYDROSTATIC * above / 216.65)


def dma_correction(physical_height: Array) -> Array:
    """The Defense Mapping Agency's atmospheric correction, which is constant below sea level."""
    return 0.87 * np.exp(-0.116 * (np.maximum(physical_height, 0) / 1000) ** 1.047)


def true_correction(
    latitude: Array, height: Array, ground: Array, radius: float, near_relief: Array, distant_land: Array
) -> Array:
    """0.874 less the attraction of the air, which is a shell from sea level up, less what the land displaces.

    `ground` is the physical height of the surface. `near_relief` is the attraction, for each kg/m³, of the terrain
    within the radius against a cap at `ground`. `distant_land` is that of the air displaced beyond the radius.
    """
    shells = air_density(_TABLE_HEIGHTS) * (MEAN_RADIUS + _TABLE_HEIGHTS) ** 2
    below = np.interp(height, _TABLE_HEIGHTS, cumulative_trapezoid(shells, _TABLE_HEIGHTS, initial=0))
    shell = 4 * np.pi * GRAVITATIONAL_CONSTANT * MGAL_PER_SI * below / (MEAN_RADIUS + height) ** 2
    nodes, weights = legendre.leggauss(3)
    mean_density = air_density(ground[:, None] * (1 + nodes) / 2) @ weights / 2
    near = cap_attraction(latitude, height, ground, radius, mean_density) + near_relief * air_density(ground)
    return _WHOLE_ATMOSPHERE - (shell - near - distant_land)
