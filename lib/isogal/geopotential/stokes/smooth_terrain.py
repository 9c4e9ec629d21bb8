"""The attraction of terrain that a grid resolves, to the second order in its relief.

An anomaly sampled at a node holds the effect of every ridge and gully there, which Stokes's integral would spread over
the whole cell. So that effect is exchanged for the one of the cells' mean heights. With σ = ρH, on the terrain it is

    the spherical cap of the node + 2πG (C[σ] − C[1] σ) − 2πG (H D[σ] − D[σH] / 2),

where, within the radius of the corrections, C[f] = ∬ f / (4π R l) dA is the pull of a layer that curves away with
the Earth, and D[f] = ∬ (f_P − f) / (2π l³) dA. The last term is the linear terrain correction. It cancels the second
order of the integral's continuation term exactly, because both come from one spectrum.
"""

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.special import j0, j1

from isogal.base.arrays import Array
from isogal.geopotential.stokes.graticule import Graticule
from isogal.physics.constants import GRAVITATIONAL_CONSTANT, MEAN_RADIUS, MGAL_PER_SI
from isogal.physics.gravity import bouguer_cap

_PLATE = 2 * np.pi * GRAVITATIONAL_CONSTANT * MGAL_PER_SI
# Of the table of Bessel functions, in radians.
_TABLE_STEP = 0.02


def smooth_terrain_effect(graticule: Graticule, height: Array, density: Array, radius: float) -> tuple[Array, Array]:
    """The mass correction in mGal on terrain without gaps, and the terrain correction that is part of it."""

    def bessel_integral(phase: Array) -> Array:
        table = np.arange(0, phase.max() + 3 * _TABLE_STEP, _TABLE_STEP)
        return np.interp(phase, table, cumulative_simpson(j0(table), dx=_TABLE_STEP, initial=0))

    def curvature(wavenumber: Array) -> Array:
        phase = np.maximum(wavenumber * radius, 1e-9)
        return (bessel_integral(phase) / phase - 1) * radius / (2 * MEAN_RADIUS)

    def relief(wavenumber: Array) -> Array:
        phase = wavenumber * radius
        return wavenumber * (bessel_integral(phase) - j1(phase)) - (1 - j0(phase)) / radius

    load = density * height
    correction = _PLATE * (height * graticule.filtered(load, relief) - graticule.filtered(load * height, relief) / 2)
    cap = bouguer_cap(graticule.latitude[:, None], height, radius, density)
    return cap + _PLATE * graticule.filtered(load, curvature) - correction, correction
