"""What a cell knows of the surface over it.

Arrays of cells have the axes channel, row, column and moment. The moments are the mean, the variance, and the
covariances with east and north, these in cell widths. Mean heights alone would lose the roughness and bias the sum.
"""

import math

import numpy as np

from isogal.base.arrays import Array
from isogal.base.compiled import kernel
from isogal.terrain import cells
from isogal.terrain.layers import Layer
from isogal.terrain.sampling import GridPoints, Patch, complete

# Two Gauss points each way, this far from the centre, give the exact moments of a bilinear patch.
GAUSS = 0.5 / math.sqrt(3)
# Cells are sampled in strips that fit the processor's cache.
_CELLS_IN_STRIP = 2**15


def sample_cells(layer: Layer, patch: Patch, span: cells.Span, gaps: list[Array] | None = None) -> Array:
    """The moments of these cells. The longitudes and latitudes of the rim of what is unknown go to `gaps`."""
    rows, columns = span.shape
    longitudes, latitudes = (
        (np.arange(*ends)[:, None] + (0.5 - GAUSS, 0.5 + GAUSS)).ravel() * cells.degrees(span.level)
        for ends in (span[3:], span[1:3])
    )
    moments = np.empty((layer.channel_count, rows, columns, 4), np.float32)
    step = max(_CELLS_IN_STRIP // columns, 1)
    for row in range(0, rows, step):
        strip = latitudes[2 * row : 2 * (row + step)]
        channels = layer.channels(GridPoints(patch, longitudes[None], strip[None]))
        for index, values in enumerate(channels):
            _from_samples(values[0], moments[index, row : row + step])
        if gaps is not None and not complete(channels[0]):
            unknown = np.isnan(channels[0][0])
            rim = unknown.copy()
            rim[1:-1, 1:-1] &= ~(unknown[:-2, 1:-1] & unknown[2:, 1:-1] & unknown[1:-1, :-2] & unknown[1:-1, 2:])
            north, east = np.nonzero(rim)
            gaps.append(np.column_stack([longitudes[east], strip[north]]))
    return moments


@kernel()
def _from_samples(samples: Array, moments: Array) -> None:
    zero = np.float32(0)
    for row in range(moments.shape[0]):
        south, north = samples[2 * row], samples[2 * row + 1]
        for column in range(moments.shape[1]):
            west, east = 2 * column, 2 * column + 1
            merged = _merge(south[west], south[east], north[west], north[east], np.float32(GAUSS), zero, zero, zero)
            moments[row, column, 0], moments[row, column, 1], moments[row, column, 2], moments[row, column, 3] = merged


@kernel()
def coarsen(moments: Array) -> Array:
    """The next level. The numbers of rows and columns must be even."""
    coarse = np.empty((len(moments), moments.shape[1] // 2, moments.shape[2] // 2, 4), np.float32)
    quarter, eighth = np.float32(0.25), np.float32(0.125)
    for channel in range(len(coarse)):
        for row in range(coarse.shape[1]):
            south, north, target = moments[channel, 2 * row], moments[channel, 2 * row + 1], coarse[channel, row]
            for column in range(len(target)):
                west, east = 2 * column, 2 * column + 1
                target[column, 0], target[column, 1], target[column, 2], target[column, 3] = _merge(
                    south[west, 0],
                    south[east, 0],
                    north[west, 0],
                    north[east, 0],
                    quarter,
                    quarter * (south[west, 1] + south[east, 1] + north[west, 1] + north[east, 1]),
                    eighth * (south[west, 2] + south[east, 2] + north[west, 2] + north[east, 2]),
                    eighth * (south[west, 3] + south[east, 3] + north[west, 3] + north[east, 3]),
                )
    return coarse


Single = np.float32


@kernel()
def _merge(
    southwest: Single,
    southeast: Single,
    northwest: Single,
    northeast: Single,
    offset: Single,
    variance: Single,
    eastward: Single,
    northward: Single,
) -> tuple[Single, Single, Single, Single]:
    """Add the spread between four quarters to the moments that they have within them."""
    quarter, zero = np.float32(0.25), np.float32(0)
    mean = quarter * ((southwest + southeast) + (northwest + northeast))
    if np.isnan(mean):
        # A cell that is partly unknown counts only where it straddles the radius, so its known part stands for it.
        total = count = zero
        for value in (southwest, southeast, northwest, northeast):
            if not np.isnan(value):
                total, count = total + value, count + np.float32(1)
        return total / count, zero, zero, zero
    east = quarter * ((southeast - southwest) + (northeast - northwest))
    north = quarter * ((northwest - southwest) + (northeast - southeast))
    twist = quarter * ((northeast - northwest) - (southeast - southwest))
    return (
        mean,
        variance + east * east + north * north + twist * twist,
        eastward + offset * east,
        northward + offset * north,
    )
