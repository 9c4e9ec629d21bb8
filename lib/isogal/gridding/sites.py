"""Stations merged into sites, in an order that does not depend on the order of the input."""

import numpy as np

from isogal.base.arrays import Array
from isogal.base.compiled import kernel
from isogal.gridding.tree import RADIUS, Tree

# In metres. Stations this close are always one site, and leave-one-out is blind within a tenth of it.
SAME_PLACE = 0.01


class Sites:
    """Groups of stations within `radius` of a leading one. A long, dense line becomes many sites, not one.

    Without a radius every station is a site of its own. `site` gives the site of each station.
    """

    def __init__(self, points: Array, radius: float | None, *tie_breakers: Array) -> None:
        self.order = spatial_order(points, *tie_breakers)
        points = points[self.order]
        self._ordered = np.arange(len(points))
        self.tree = Tree.around(points)
        if radius is not None:
            leader = np.full(len(self.tree.right), -1, np.int32)
            self.tree.load(np.zeros(len(points)), np.zeros(len(points)))
            arrays = self.tree.right, self.tree.leaves, self.tree.branches, np.zeros(4096, np.int64), leader
            if _lead(max(float(radius), SAME_PLACE), *arrays) < len(points):
                self._ordered = leader[self.tree.leaves].astype(np.int64)
                del arrays, self.tree
                sums = [np.bincount(self._ordered, axis) for axis in points.T]
                points = np.column_stack(sums) / np.bincount(self._ordered)[:, None]
                self.tree = Tree.around(points)
        self.points = points
        self.site = np.empty_like(self._ordered)
        self.site[self.order] = self._ordered
        self.values = self.noise = np.empty(0)

    def load(self, values: Array, noise: Array) -> None:
        """Take a value and an error variance for each station. NaN leaves it out.

        A site is no better than its best station, because repeats are often copies of one measurement.
        """
        values, noise = values[self.order], noise[self.order]
        present = np.isfinite(values)
        weight = present / (noise + 1e-3 * (np.mean(noise) or 1.0))
        total = np.bincount(self._ordered, weight)
        share = weight / np.where(total > 0, total, 1.0)[self._ordered]
        self.values = np.where(total > 0, np.bincount(self._ordered, share * np.where(present, values, 0.0)), np.nan)
        self.noise = np.bincount(self._ordered, share * noise)
        self.tree.load(self.values, self.noise)


def spatial_order(points: Array, *tie_breakers: Array) -> Array:
    """Along a Z-order curve, so that neighbours on the Earth are neighbours in memory."""
    key = np.zeros(len(points), np.uint64)
    spread = sum(((np.arange(128, dtype=np.uint64) >> bit) & 1) << (3 * bit) for bit in range(7))
    for axis in range(3):
        cell = (points[:, axis] / 8 + 2**20).astype(np.int64)
        for part in range(3):
            key |= np.take(spread, (cell >> (7 * part)) & 127) << (21 * part + axis)
    order = np.argsort(key)
    same = np.diff(key[order]) == 0
    tied = np.flatnonzero(np.append(same, False) | np.insert(same, 0, False))
    rows = order[tied]
    order[tied] = rows[np.lexsort([*(keys[rows] for keys in reversed(tie_breakers)), *points[rows].T, key[rows]])]
    return order


def extent(points: Array) -> float:
    """The diagonal of the box around the points, in metres."""
    return float(np.linalg.norm(np.ptp(points, axis=0)))


@kernel()
def _lead(radius: float, right: Array, leaves: Array, branches: Array, pending: Array, leader: Array) -> int:
    """Each station that has no site yet founds one, and takes in the free stations around it."""
    count = 0
    for station in range(len(leaves)):
        home = leaves[station]
        if leader[home] >= 0:
            continue
        pending[0], depth = 0, 1
        while depth:
            depth -= 1
            branch, squared = pending[depth], 0.0
            for axis in range(3):
                squared += (branches[branch, axis] - branches[home, axis]) ** 2
            if squared > (radius + branches[branch, RADIUS]) ** 2:
                continue
            if right[branch]:
                pending[depth], pending[depth + 1] = right[branch], branch + 1
                depth += 2
            elif leader[branch] < 0:
                leader[branch] = count
        count += 1
    return count
