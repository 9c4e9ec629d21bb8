"""A k-d tree of stations in which every branch also stands for the mean of the stations under it.

A search can then take near stations one by one and far ones in groups, so that a few dozen neighbours reach
from the nearest ship track to the next.
"""

from dataclasses import dataclass

import numpy as np

from isogal.base.arrays import Array
from isogal.base.jit import kernel

# Columns of a branch, after x, y and z. SHARE is the part of a single station's white noise that its mean keeps.
RADIUS, VALUE, HEIGHT, NOISE, SHARE, WEIGHT = range(3, 9)


@dataclass(frozen=True)
class Tree:
    """Branches in depth-first order: the left child of branch i is i + 1, and `right[i]` is 0 for a leaf."""

    right: Array
    leaves: Array
    branches: Array

    @classmethod
    def around(cls, points: Array) -> "Tree":
        """An empty tree over Earth-centred points. Call `load` next."""
        right = np.zeros(2 * len(points) - 1, np.int32)
        leaves = np.zeros(len(points), np.int32)
        _split(np.array(points, order="C"), np.arange(len(points)), np.zeros((4096, 3), np.int64), right, leaves)
        branches = np.zeros((len(right), WEIGHT + 1))
        branches[leaves, :3] = points
        return cls(right, leaves, branches)

    def load(self, values: Array, error_variance: Array, heights: Array | None = None) -> "Tree":
        """Put values and their error variances in place of the present ones. A NaN value leaves its station out."""
        present = np.isfinite(values)
        typical = np.median(error_variance[present]) if present.any() else 0.0
        self.branches[self.leaves, VALUE] = np.where(present, values, 0.0)
        if heights is not None:
            self.branches[self.leaves, HEIGHT] = heights
        self.branches[self.leaves, NOISE] = error_variance
        self.branches[self.leaves, SHARE] = 1.0
        self.branches[self.leaves, WEIGHT] = present / (error_variance + (typical or np.mean(error_variance) or 1.0))
        _average(self.right, self.branches, np.zeros(4096, np.int64))
        return self


@kernel()
def _split(points: Array, stations: Array, pending: Array, right: Array, leaves: Array) -> None:
    """Halve each branch across its longest side. Reorders `points` and `stations`."""
    pending[0, 2] = len(points)
    depth = 1
    while depth:
        depth -= 1
        branch, start, stop = pending[depth, 0], pending[depth, 1], pending[depth, 2]
        if stop - start == 1:
            leaves[stations[start]] = branch
            continue
        longest = 0
        side = 0.0
        cut = 0.0
        for axis in range(3):
            low = high = points[start, axis]
            for row in range(start, stop):
                low, high = min(low, points[row, axis]), max(high, points[row, axis])
            if high - low > side:
                longest = axis
                side = high - low
                cut = (low + high) / 2
        middle = start
        for row in range(start, stop):
            if points[row, longest] < cut:
                for axis in range(3):
                    points[row, axis], points[middle, axis] = points[middle, axis], points[row, axis]
                stations[row], stations[middle] = stations[middle], stations[row]
                middle += 1
        if side < 1e-6:
            middle = (start + stop) // 2
        right[branch] = branch + 2 * (middle - start)
        pending[depth, 0], pending[depth, 1], pending[depth, 2] = right[branch], middle, stop
        pending[depth + 1, 0], pending[depth + 1, 1], pending[depth + 1, 2] = branch + 1, start, middle
        depth += 2


@kernel()
def _average(right: Array, branches: Array, pending: Array) -> None:
    for branch in range(len(right) - 1, -1, -1):
        if right[branch] == 0:
            continue
        first, second = branch + 1, np.int64(right[branch])
        weight = branches[first, WEIGHT] + branches[second, WEIGHT]
        branches[branch, WEIGHT] = weight
        if weight == 0:
            continue
        part = branches[first, WEIGHT] / weight
        for column in range(HEIGHT + 1):
            branches[branch, column] = part * branches[first, column] + (1 - part) * branches[second, column]
        for column in range(NOISE, SHARE + 1):
            branches[branch, column] = part**2 * branches[first, column] + (1 - part) ** 2 * branches[second, column]
        # The lighter child lies farther from the mean, so searching it first prunes most of the other.
        pending[0], pending[1] = (first, second) if part > 0.5 else (second, first)
        depth = 2
        farthest = 0.0
        while depth:
            depth -= 1
            below = pending[depth]
            squared = 0.0
            for axis in range(3):
                squared += (branches[below, axis] - branches[branch, axis]) ** 2
            reach = np.sqrt(squared) + branches[below, RADIUS]
            if reach <= farthest or branches[below, WEIGHT] == 0:
                continue
            if right[below]:
                outward = 0.0
                for axis in range(3):
                    away = branches[below, axis] - branches[branch, axis]
                    outward += away * (branches[below + 1, axis] - branches[below, axis])
                other = np.int64(right[below])
                sides = (other, below + 1) if outward > 0 else (below + 1, other)
                pending[depth], pending[depth + 1] = sides
                depth += 2
            else:
                farthest = reach
        branches[branch, RADIUS] = farthest
