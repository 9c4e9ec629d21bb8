"""Ordinary kriging of many small neighbourhoods at once.

Differences from the nearest neighbour have a positive definite covariance for any variogram, bounded or not.
Its Cholesky factor, with the target as the last row, gives the prediction and its variance. On the way it gives
each neighbour's misfit to those before it, which says how well the variogram suits this place.
"""

from typing import NamedTuple

import numpy as np

from isogal.base.arrays import Array
from isogal.base.compiled import kernel
from isogal.gridding.neighbours import EAST, ERROR, LANES, NORTH, OBSERVED, WHITE
from isogal.gridding.variograms import LOWEST_OCTAVE, PIECE_BITS, Variogram

_FRACTION_BITS = 52 - PIECE_BITS
_FRACTION_MASK = 2**_FRACTION_BITS - 1
_FIRST_PIECE = (1023 + LOWEST_OCTAVE) << PIECE_BITS
_SMALLEST_SQUARE = 2.0**LOWEST_OCTAVE
# Just above the error of the variogram's table, so that rounding cannot make a matrix indefinite.
_JITTER = 2e-7


class Solution(NamedTuple):
    values: Array
    # Of the field without its nugget.
    variance: Array
    # [block, neighbour, lane], from the second neighbour on: misfits in standard deviations, and those deviations.
    misfits: Array
    deviations: Array


def solve(neighbours: Array, variogram: Variogram) -> Solution:
    """Krige every lane of what `gather` found."""
    size = neighbours.shape[2]
    result = np.empty((len(neighbours), 2, size + 1, LANES))
    scratch = np.empty(((size + 1) * (size + 2) // 2, LANES)), np.empty((3, size + 1, LANES)), np.empty(LANES)
    model = variogram.table(), float(variogram.variance), float(variogram.nugget), variogram.metric()
    _solve(neighbours, *model, *scratch, result)
    misfits, deviations = result[:, 0], result[:, 1]
    return Solution(
        misfits[:, size].ravel(), deviations[:, size].ravel() ** 2, misfits[:, 1:size], deviations[:, 1:size]
    )


@kernel(fast=True)
def _solve(
    neighbours: Array,
    table: Array,
    variance: float,
    nugget: float,
    metric: Array,
    factor: Array,
    plane: Array,
    total: Array,
    result: Array,
) -> None:
    size = neighbours.shape[2]
    for block in range(len(neighbours)):
        _semivariances(neighbours[block], table, variance, nugget, metric, plane, total, factor)
        _factorize(factor, plane[2], total, result[block, 1])
        misfits, observed = result[block, 0], neighbours[block, OBSERVED]
        for row in range(1, size + 1):
            start = row * (row + 1) // 2
            for lane in range(len(total)):
                total[lane] = observed[0, lane]
            for column in range(1, row):
                for lane in range(len(total)):
                    total[lane] += factor[start + column, lane] * misfits[column, lane]
            for lane in range(len(total)):
                is_target = row == size
                misfits[row, lane] = (
                    total[lane] if is_target else (observed[row, lane] - total[lane]) * factor[start + row, lane]
                )


@kernel(fast=True)
def _semivariances(
    found: Array, table: Array, variance: float, nugget: float, metric: Array, plane: Array, total: Array, factor: Array
) -> None:
    """Fill the packed lower triangle of `factor`, and `plane` with x, y and the noise. The last row is the target."""
    size = found.shape[1]
    for row in range(size + 1):
        for lane in range(len(total)):
            east = north = noise = 0.0
            if row < size:
                east, north, white = found[EAST, row, lane], found[NORTH, row, lane], found[WHITE, row, lane]
                noise = found[ERROR, row, lane] + nugget * white if white > 0 else 1e60
            plane[0, row, lane] = metric[0, 0] * east + metric[0, 1] * north
            plane[1, row, lane] = metric[1, 0] * east + metric[1, 1] * north
            plane[2, row, lane] = noise
    # A float's exponent and leading bits number its piece of the table.
    bits = total.view(np.uint64)
    for row in range(size + 1):
        start = row * (row + 1) // 2
        for column in range(row):
            for lane in range(len(total)):
                dx, dy = plane[0, row, lane] - plane[0, column, lane], plane[1, row, lane] - plane[1, column, lane]
                total[lane] = dx * dx + dy * dy + _SMALLEST_SQUARE
            for lane in range(len(total)):
                piece = (bits[lane] >> np.uint64(_FRACTION_BITS)) - np.uint64(_FIRST_PIECE)
                along = np.int64(bits[lane] & np.uint64(_FRACTION_MASK)) * (0.5**_FRACTION_BITS)
                cubic = table[piece, 0] + along * (
                    table[piece, 1] + along * (table[piece, 2] + along * table[piece, 3])
                )
                factor[start + column, lane] = variance * cubic
        for lane in range(len(total)):
            factor[start + row, lane] = 0.0


@kernel(fast=True)
def _factorize(factor: Array, noise: Array, total: Array, deviations: Array) -> None:
    """Semivariances in, Cholesky factor out, with reciprocals on the diagonal. Column 0 stays as it is."""
    lanes = len(total)
    for row in range(1, len(noise)):
        mine = factor[row * (row + 1) // 2 :]
        for column in range(1, row + 1):
            other = factor[column * (column + 1) // 2 :]
            for lane in range(lanes):
                total[lane] = mine[0, lane] + other[0, lane] - mine[column, lane] + noise[0, lane]
            grouped = 1 + (column - 1) // 4 * 4
            for inner in range(1, grouped, 4):
                one, two, three, four = (
                    np.uint64(inner),
                    np.uint64(inner + 1),
                    np.uint64(inner + 2),
                    np.uint64(inner + 3),
                )
                for lane in range(lanes):
                    total[lane] -= (
                        mine[one, lane] * other[one, lane]
                        + mine[two, lane] * other[two, lane]
                        + mine[three, lane] * other[three, lane]
                        + mine[four, lane] * other[four, lane]
                    )
            for inner in range(grouped, column):
                for lane in range(lanes):
                    total[lane] -= mine[inner, lane] * other[inner, lane]
            if column < row:
                for lane in range(lanes):
                    mine[column, lane] = total[lane] * other[column, lane]
        for lane in range(lanes):
            least = _JITTER * (mine[0, lane] + noise[0, lane]) + 1e-60
            deviations[row, lane] = np.sqrt(max(total[lane] + noise[row, lane], 0.0) + least)
            mine[row, lane] = 1 / deviations[row, lane]
