"""The moments of the surface over each cell.

Arrays of cells have the axes channel, row, column and moment. The moments are the mean, the variance, and the
covariances with east and north, these in cell widths. Mean heights alone would lose the roughness and bias the sum.
"""

import math

import numpy as np

from isogal.base.arrays import Array
from isogal.base.jit import kernel
from isogal.terrain import pyramid
from isogal.terrain.layers import Layer
from isogal.terrain.sampling import GridPoints, Patch

# Two Gauss points each way, this far from the centre, give the exact moments of a bilinear patch.
GAUSS = 0.5 / math.sqrt(3)
# Cells are sampled in strips that fit the processor's cache.
_CELLS_IN_STRIP = 2**15


def sample_cells(layer: Layer, patch: Patch, span: pyramid.Span, gaps: list[Array] | None = None) -> Array:
    """The moments of these cells. The longitudes and latitudes of the rim of what is unknown go to `gaps`."""
    rows, columns = span.shape
    longitudes, latitudes = (
        (np.arange(*ends)[:, None] + (0.5 - GAUSS, 0.5 + GAUSS)).ravel() * pyramid.degrees(span.level)
        for ends in (span[3:], span[1:3])
    )
    moments = np.empty((layer.channel_count, rows, columns, 4), np.float32)
    step = max(_CELLS_IN_STRIP // columns, 1)
    for row in range(0, rows, step):
        strip = latitudes[2 * row : 2 * (row + step)]
        channels = layer.channels(GridPoints(patch, longitudes[None], strip[None]))
        whole = [_from_samples(values[0], moments[index, row : row + step]) for index, values in enumerate(channels)]
        if gaps is not None and not whole[0]:
            unknown = np.isnan(channels[0][0])
            rim = unknown.copy()
            rim[1:-1, 1:-1] &= ~(unknown[:-2, 1:-1] & unknown[2:, 1:-1] & unknown[1:-1, :-2] & unknown[1:-1, 2:])
            north, east = np.nonzero(rim)
            gaps.append(np.column_stack([longitudes[east], strip[north]]))
    return moments


Single = np.float32
_ZERO = Single(0)
_QUARTER = Single(0.25)
_EIGHTH = Single(0.125)


@kernel()
def _from_samples(samples: Array, moments: Array) -> bool:
    """True if no sample is NaN."""
    whole = True
    for row in range(moments.shape[0]):
        south, north = samples[2 * row], samples[2 * row + 1]
        if not _sample_row(south, north, moments[row].ravel()):
            whole = False
            _fill_partial_cells(south, north, moments[row])
    return whole


@kernel()
def coarsen(moments: Array) -> Array:
    """The next level. The numbers of rows and columns must be even."""
    coarse = np.empty((len(moments), moments.shape[1] // 2, moments.shape[2] // 2, 4), np.float32)
    for channel in range(len(coarse)):
        for row in range(coarse.shape[1]):
            south = moments[channel, 2 * row]
            north = moments[channel, 2 * row + 1]
            target = coarse[channel, row]
            if not _coarsen_row(south.ravel(), north.ravel(), target.ravel()):
                _fill_partial_cells(south[:, 0], north[:, 0], target)
    return coarse


# The two loops over a row take flat arrays and have no branch, so that they vectorize. Each is True if it met no NaN.
@kernel(allocates=False)
def _sample_row(south: Array, north: Array, target: Array) -> bool:
    lacking = False
    for column in range(len(target) // 4):
        west = 2 * column
        east = 2 * column + 1
        first = 4 * column
        merged = _merge(south[west], south[east], north[west], north[east], Single(GAUSS), _ZERO, _ZERO, _ZERO)
        target[first], target[first + 1], target[first + 2], target[first + 3] = merged
        lacking |= np.isnan(merged[0])
    return not lacking


@kernel(allocates=False)
def _coarsen_row(south: Array, north: Array, target: Array) -> bool:
    lacking = False
    for column in range(len(target) // 4):
        west = 8 * column
        east = 8 * column + 4
        first = 4 * column
        merged = _merge(
            south[west],
            south[east],
            north[west],
            north[east],
            _QUARTER,
            _QUARTER * (south[west + 1] + south[east + 1] + north[west + 1] + north[east + 1]),
            _EIGHTH * (south[west + 2] + south[east + 2] + north[west + 2] + north[east + 2]),
            _EIGHTH * (south[west + 3] + south[east + 3] + north[west + 3] + north[east + 3]),
        )
        target[first], target[first + 1], target[first + 2], target[first + 3] = merged
        lacking |= np.isnan(merged[0])
    return not lacking


@kernel(allocates=False)
def _fill_partial_cells(south: Array, north: Array, target: Array) -> None:
    """Give each partly unknown cell the mean of its known part. Such a cell is used only at the radius."""
    for column in range(len(target)):
        if np.isnan(target[column, 0]):
            total = count = _ZERO
            for value in (south[2 * column], south[2 * column + 1], north[2 * column], north[2 * column + 1]):
                if not np.isnan(value):
                    total = total + value
                    count = count + Single(1)
            target[column, 0] = total / count
            target[column, 1] = target[column, 2] = target[column, 3] = _ZERO


@kernel(inline=True)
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
    east = _QUARTER * ((southeast - southwest) + (northeast - northwest))
    north = _QUARTER * ((northwest - southwest) + (northeast - southeast))
    twist = _QUARTER * ((northeast - northwest) - (southeast - southwest))
    return (
        _QUARTER * ((southwest + southeast) + (northwest + northeast)),
        variance + east * east + north * north + twist * twist,
        eastward + offset * east,
        northward + offset * north,
    )
