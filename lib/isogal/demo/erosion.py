"""Ridges and valleys from the stream-power law: a river's slope falls with the area that it drains."""

import numpy as np

from isogal.base.arrays import Array
from isogal.base.jit import kernel

_STEEPEST_SLOPE = 0.62


@kernel()
def _find_receivers(height: Array, chance: Array, east: float, north: float, receiver: Array, run: Array) -> None:
    """Each node drains to a lower neighbour. Chance weighs the slopes, or rivers would follow the grid's axes."""
    rows, columns = height.shape
    diagonal = np.hypot(east, north)
    for row in range(1, rows - 1):
        for column in range(1, columns - 1):
            node = row * columns + column
            best = 0.0
            if height[row, column] <= 0:
                continue
            for down in range(-1, 2):
                for right in range(-1, 2):
                    length = east if down == 0 else north if right == 0 else diagonal
                    drop = height[row, column] - height[row + down, column + right]
                    slope = drop / length * chance[(node * 9 + down * 3 + right) & 0xFFFFF]
                    if slope > best:
                        best = slope
                        receiver[node] = node + down * columns + right
                        run[node] = length


@kernel()
def _balance(height: Array, steepness: Array, receiver: Array, run: Array, area: Array, waiting: Array) -> None:
    """Sum the areas downstream, then rebuild the heights upstream from the outlets."""
    order = receiver.copy()
    count = 0
    for node in range(receiver.size):
        if receiver[node] != node:
            waiting[receiver[node]] += 1
    for start in range(receiver.size):
        node = start
        while waiting[node] == 0 and receiver[node] != node:
            waiting[node] = -1
            order[count] = node
            count += 1
            area[receiver[node]] += area[node]
            node = receiver[node]
            waiting[node] -= 1
    for position in range(count - 1, -1, -1):
        node = order[position]
        height[node] = height[receiver[node]] + run[node] * min(steepness[node] / np.sqrt(area[node]), _STEEPEST_SLOPE)


def erode(
    height: Array, steepness: Array, cell: tuple[float, float], rounds: int, random: np.random.Generator
) -> Array:
    """Bring `height` towards the steady state in place, and return the node that each node drains to.

    Nodes at or below 0 and the edges are outlets. `cell` is the east and north size in metres.
    """
    for _ in range(rounds):
        receiver = np.arange(height.size, dtype=np.int32)
        run = np.zeros(height.size, np.float32)
        _find_receivers(height, 0.45 + random.random(0x100000, np.float32), *cell, receiver, run)
        area = np.full(height.size, cell[0] * cell[1], np.float32)
        _balance(height.ravel(), steepness.ravel(), receiver, run, area, np.zeros(height.size, np.int8))
    return receiver


def halve(values: Array) -> Array:
    """The same surface with a node between every two."""
    fine = np.empty((2 * values.shape[0] - 1, 2 * values.shape[1] - 1), np.float32)
    fine[::2, ::2] = values
    fine[::2, 1::2] = (values[:, :-1] + values[:, 1:]) / 2
    fine[1::2] = (fine[:-2:2] + fine[2::2]) / 2
    return fine


def halve_with_rivers(height: Array, receiver: Array) -> Array:
    """Halve the cells, and cut each river through its new nodes, so that no valley is dammed."""
    fine = halve(height)
    row, column = np.divmod(np.arange(height.size, dtype=np.int32), height.shape[1])
    to_row, to_column = np.divmod(receiver, height.shape[1])
    midway = (height.ravel() + height.ravel()[receiver]) / 2
    np.minimum.at(fine.ravel(), (row + to_row) * fine.shape[1] + column + to_column, midway)
    return fine
