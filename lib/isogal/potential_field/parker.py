"""The attraction of a density interface under a flat Earth, by Parker's (1972) series."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from isogal.base.arrays import Array
from isogal.physics.constants import GRAVITATIONAL_CONSTANT, MGAL_PER_SI
from isogal.potential_field.filters import fill_gaps
from isogal.potential_field.local_plane import Plane

# An interface 30 km down still has 3 % of its attraction beyond this.
_MARGIN = 1_000_000.0
_MOST_TERMS = 200
_SMALLEST_TERM = 1e-4


def parker(depth: Array, spacing: float, reference_depth: float, density_contrast: float, heights: Array) -> Array:
    """mGal at each of `heights`, as [height, row, column]. Outside the lattice the interface is at the reference.

    The contrast is the lower body's density less the upper's. The whole interface must lie below every height.
    """
    shape = [fft.next_fast_len(2 * count, real=True) for count in depth.shape]
    padded = np.full(shape, float(reference_depth))
    padded[: depth.shape[0], : depth.shape[1]] = depth
    # The series converges fastest about the level midway between the extremes.
    middle = (padded.max() + padded.min()) / 2
    swing = max(np.ptp(padded) / 2, 1.0)
    relief = (middle - padded) / swing
    wavenumber = 2 * np.pi * np.hypot(fft.fftfreq(shape[0], spacing)[:, None], fft.rfftfreq(shape[1], spacing))
    plate = 2 * np.pi * GRAVITATIONAL_CONSTANT * MGAL_PER_SI * density_contrast
    factor = plate * swing * np.exp(-wavenumber * (middle + heights.min()))
    power = relief.copy()
    spectrum = np.zeros(wavenumber.shape, complex)
    was_small = False
    for order in range(1, _MOST_TERMS):
        term = factor * fft.rfft2(power)
        spectrum += term
        # Odd or even terms alone may vanish by symmetry.
        is_small = 2 * np.abs(term).sum() / padded.size < _SMALLEST_TERM
        if is_small and was_small:
            break
        factor *= wavenumber * swing / (order + 1)
        power *= relief
        was_small = is_small
    levels = [fft.irfft2(spectrum * np.exp(-wavenumber * (height - heights.min())), shape) for height in heights]
    return np.array(levels)[:, : depth.shape[0], : depth.shape[1]] + plate * (reference_depth - middle)


def interface_effect(
    depth_at: Callable[[Array, Array], Array],
    reference_depth: float,
    density_contrast: float,
    longitude: Array,
    latitude: Array,
    height: Array,
) -> Array:
    """mGal at places on the Earth. NaN where the interface under the place is unknown."""
    below = depth_at(longitude, latitude)
    known = np.isfinite(below + height)
    effect = np.full(below.shape, np.nan)
    if not known.any():
        return effect
    longitude = longitude[known]
    latitude = latitude[known]
    height = height[known]
    plane = Plane.around(longitude, latitude, _MARGIN, below[known].min() / 4, most=1000)
    # The interface is kept 1 km below the lowest place, because the series diverges above it.
    depth = np.maximum(fill_gaps(depth_at(*plane.geographic())), 1000 - height.min())
    middle = (height.max() + height.min()) / 2
    half = max(np.ptp(height) / 2, 1.0)
    nodes = chebyshev.chebpts1(4)
    levels = parker(depth, plane.spacing, reference_depth, density_contrast, middle + half * nodes)
    terms = chebyshev.chebfit(nodes, np.array([plane.sample(level, longitude, latitude) for level in levels]), 3)
    effect[known] = chebyshev.chebval((height - middle) / half, terms, tensor=False)
    return effect
