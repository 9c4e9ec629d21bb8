"""Takes the small steps, which arise where one neighbour gives way to another, out of the gaps of a grid."""

import numpy as np
from scipy.ndimage import distance_transform_cdt, gaussian_filter

from isogal.base.arrays import Array

# The Gaussian's width as a share of the distance from data. A wavelength of six times that distance loses under 1 %.
_WIDTH_PER_DISTANCE = 0.12
_WIDTHS = (0.0, 0.6, 1.2, 2.4, 4.8, 9.6, 19.2)
_CUT_AT = 3.0


def smooth_gaps(grid: Array, distance: Array) -> Array:
    """A Gaussian filter that widens with the distance from data, given in cells. It leaves a plane as it is."""
    known = np.isfinite(grid)
    # The filter stays clear of the edge and the mask, where it would be one-sided.
    room = distance_transform_cdt(np.pad(known, 1))[1:-1, 1:-1] - 1
    level = np.minimum(
        np.interp(_WIDTH_PER_DISTANCE * distance, _WIDTHS, range(len(_WIDTHS))),
        np.searchsorted(np.round(_CUT_AT * np.array(_WIDTHS)), room, "right") - 1,
    )
    filled = np.where(known, grid, 0.0)
    result = grid.copy()
    for index in range(1, int(np.ceil(level.max())) + 1):
        change = gaussian_filter(filled, _WIDTHS[index], truncate=_CUT_AT) - filled
        result += np.maximum(1 - np.abs(level - index), 0) * change
    return result
