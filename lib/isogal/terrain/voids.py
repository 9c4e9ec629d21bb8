"""What the gaps in a DEM are: small voids to fill from their rims, the sea, or land that the DEM lacks.

A gap is a connected set of empty pixels within the files. Gaps are judged for fixed blocks of pixels, so that no
judgement depends on the window that is read.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from isogal.base.arrays import Array
from isogal.base.jit import kernel
from isogal.rasters import Mosaic
from isogal.rasters.file import BLOCK

# What a pixel of a gap is. One of kind 0 is left to the next DEM.
VOID, SEA, INLAND = 1, 2, 3
# In metres. A real coast comes lower than this somewhere.
SHORE_HEIGHT = 30.0
# A gap that the DEM's edge cuts is no sea if all of its rim is higher than this.
_UPLAND_HEIGHT = 200.0
_WIDEST_VOID = 5000.0
# A void no longer than this many pixels is filled however fine the next DEM is.
_TINY_VOID = 20
# A gap is followed this many pixels beyond a block.
_FIRST_MARGIN, _LAST_MARGIN = 16, 1024

Reader = Callable[[int, int, int, int], Array]


class BlockGaps(NamedTuple):
    """The pixels of one block. An array is empty if it has nothing to say."""

    kinds: Array
    # Where the kind is VOID: the height, and the void's width in pixels, or 0 for a tiny one.
    filled: Array
    widths: Array

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self)


_NO_GAPS = BlockGaps(np.empty((0, 0), np.uint8), np.empty((0, 0), np.float32), np.empty((0, 0), np.uint8))


class _Outlines(NamedTuple):
    """Of the gaps in a window, by label."""

    # The longer side of its box, in pixels.
    length: Array
    leaves_window: Array
    lowest_rim: Array
    # The share of its rim that lies outside the files.
    open_share: Array


def widest_void(resolution: float) -> int:
    """The most pixels that an interpolation may bridge."""
    return int(np.clip(_WIDEST_VOID / resolution, 2, 200))


def judge_gaps(mosaic: Mosaic, read: Reader, top: int, left: int, land_only: bool) -> BlockGaps:
    """The gaps in the block at this pixel. Only a `land_only` DEM has gaps of the kinds SEA and INLAND."""
    block = top, top + BLOCK, left, left + BLOCK
    empty = np.isnan(read(*block)) & _in_files(mosaic, *block)
    if not empty.any() or (empty.all() and not land_only):
        return _NO_GAPS
    if empty.all():
        kind = INLAND if _ringed_by_land(read, top + BLOCK // 2, left + BLOCK // 2) else SEA
        return _NO_GAPS._replace(kinds=np.full(empty.shape, kind, np.uint8))
    from scipy import ndimage  # slow to import, and many DEMs have no gap

    widest = widest_void(mosaic.resolution)
    longest = min(4 * widest, 400)
    for margin in (_FIRST_MARGIN, max(longest + 1, _FIRST_MARGIN), _LAST_MARGIN):
        around = top - margin, top + BLOCK + margin, left - margin, left + BLOCK + margin
        window = read(*around)
        labels, count = ndimage.label(np.isnan(window) & _in_files(mosaic, *around), np.ones((3, 3)))
        gaps = _Outlines(*_outline(window, labels, count))
        core = np.s_[margin:-margin, margin:-margin]
        in_block = np.bincount(labels[core].ravel(), minlength=count + 1) > 0
        in_block[0] = False
        high = (gaps.lowest_rim > SHORE_HEIGHT) & (gaps.open_share == 0)
        if not (in_block & gaps.leaves_window & ((gaps.length <= longest) | (high & land_only))).any():
            break
    kinds = np.zeros(count + 1, np.uint8)
    if land_only:
        kinds[1:] = np.select([high & ~gaps.leaves_window, gaps.lowest_rim > _UPLAND_HEIGHT], [INLAND, 0], SEA)[1:]
    # The DEM's edge may cut a void. In a land-only DEM, such a notch with a low rim is a bay.
    notch = (gaps.open_share <= 0.3) & ((gaps.lowest_rim > SHORE_HEIGHT) | (not land_only))
    short = in_block & ~gaps.leaves_window & (gaps.length <= longest) & ((gaps.open_share == 0) | notch)
    if not short.any():
        return _NO_GAPS._replace(kinds=kinds[labels[core]]) if kinds.any() else _NO_GAPS
    candidates = short[labels]
    widths = np.zeros(count + 1, int)
    np.maximum.at(widths, labels[candidates], 2 * ndimage.distance_transform_cdt(candidates)[candidates] - 1)
    small = (short & (widths <= widest))[labels]
    filled = bridge_gaps(window, small, longest)[core].copy()
    pixel_kinds = np.where(small[core] & ~np.isnan(filled), np.uint8(VOID), kinds[labels[core]])
    widths[gaps.length <= _TINY_VOID] = 0
    return BlockGaps(pixel_kinds, filled, widths.clip(0, widest).astype(np.uint8)[labels[core]])


def _in_files(mosaic: Mosaic, row0: int, row1: int, column0: int, column1: int) -> Array:
    covered = np.zeros((row1 - row0, column1 - column0), bool)
    for member, row, column in mosaic.overlapping(row0, row1, column0, column1):
        covered[max(-row, 0) : member.shape[0] - row, max(-column, 0) : member.shape[1] - column] = True
    return covered


def _ringed_by_land(read: Reader, row: int, column: int) -> bool:
    """Whether the first data to the north, south, west and east are all above the shore."""
    reach = 4 * BLOCK
    lines = (
        ((row - reach, row, column, column + 1), -1),
        ((row, row + reach, column, column + 1), 0),
        ((row, row + 1, column - reach, column), -1),
        ((row, row + 1, column, column + reach), 0),
    )
    for line, nearest in lines:
        values = read(*line)
        values = values[~np.isnan(values)]
        if not len(values) or values[nearest] <= SHORE_HEIGHT:
            return False
    return True


@kernel()
def _outline(window: Array, labels: Array, count: int) -> tuple[Array, Array, Array, Array]:
    rows, columns = labels.shape
    first = np.full((count + 1, 2), rows + columns)
    last = np.zeros((count + 1, 2), np.int64)
    leaves_window = np.zeros(count + 1, np.bool_)
    lowest_rim = np.full(count + 1, np.inf)
    rim = np.zeros(count + 1)
    outside = np.zeros(count + 1)
    for row in range(rows):
        for column in range(columns):
            label = labels[row, column]
            if not label:
                continue
            first[label, 0], last[label, 0] = min(first[label, 0], row), row
            first[label, 1], last[label, 1] = min(first[label, 1], column), max(last[label, 1], column)
            if row == 0 or row == rows - 1 or column == 0 or column == columns - 1:
                leaves_window[label] = True
                continue
            for down, across in ((0, 1), (1, 0), (0, -1), (-1, 0)):
                if not labels[row + down, column + across]:
                    height = window[row + down, column + across]
                    rim[label] += 1
                    if np.isnan(height):
                        outside[label] += 1
                    else:
                        lowest_rim[label] = min(lowest_rim[label], height)
    length = np.maximum(last[:, 0] - first[:, 0], last[:, 1] - first[:, 1]) + 1
    # A gap with no rim at all says nothing of the land.
    lowest_rim[np.isinf(lowest_rim)] = 0
    return length, leaves_window, lowest_rim, outside / np.maximum(rim, 1)


@kernel()
def bridge_gaps(window: Array, wanted: Array, widest: int) -> Array:
    """The window, with the `wanted` pixels interpolated along each row, column and diagonal that bridges them."""
    filled = window.copy()
    for row in range(filled.shape[0]):
        for column in range(filled.shape[1]):
            if not wanted[row, column]:
                continue
            total = weights = 0.0
            for down, across in ((0, 1), (1, 0), (1, 1), (1, -1)):
                ahead, first = _next_data(window, row, column, down, across, widest)
                if not ahead:
                    continue
                behind, second = _next_data(window, row, column, -down, -across, widest + 1 - ahead)
                if behind:
                    weight = 1 / (ahead * behind * (down**2 + across**2))
                    total += weight * (first * behind + second * ahead) / (ahead + behind)
                    weights += weight
            if weights:
                filled[row, column] = total / weights
    return filled


@kernel()
def _next_data(window: Array, row: int, column: int, down: int, across: int, most: int) -> tuple[int, float]:
    for step in range(1, most + 1):
        next_row, next_column = row + step * down, column + step * across
        if not (0 <= next_row < window.shape[0] and 0 <= next_column < window.shape[1]):
            break
        if not np.isnan(window[next_row, next_column]):
            return step, float(window[next_row, next_column])
    return 0, 0.0
