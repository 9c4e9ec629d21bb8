"""Stations merged into sites, in an order that does not depend on the order of the input."""

import numpy as np

from isogal.base.arrays import Array
from isogal.base.jit import kernel
from isogal.interpolation.kdtree import RADIUS, Tree

# In metres. Stations this close are always one site.
_SAME_PLACE = 0.01


class Sites:
    """Groups of stations within `radius` of a leading one. A long, dense line becomes many sites, not one.

    Without a radius every station is a site of its own. `site` gives the site of each station. `heights` has a
    finite number for each station, against which the values may have a slope.
    """

    def __init__(
        self, stations: Array, radius: float | None, *tie_breakers: Array, heights: Array | None = None
    ) -> None:
        self.stations = stations
        self.radius = radius
        self.station_heights = heights
        self.heights: Array | None = None
        self.order = spatial_order(stations, *tie_breakers)
        self.points = stations[self.order]
        self._ordered = np.arange(len(stations))
        self.tree = Tree.around(self.points)
        if radius is not None:
            self._merge(max(float(radius), _SAME_PLACE))
        self.site = np.empty_like(self._ordered)
        self.site[self.order] = self._ordered
        self._repeats = np.flatnonzero(np.bincount(self._ordered)[self._ordered] > 1)
        self.values = self.error_variance = np.empty(0)
        self._loaded: tuple[Array, Array] | None = None

    def _merge(self, radius: float) -> None:
        tree = self.tree.load(np.zeros(len(self.points)), np.zeros(len(self.points)))
        leader = np.full(len(tree.right), -1, np.int32)
        if _lead(radius, tree.right, tree.leaves, tree.branches, np.zeros(4096, np.int64), leader) < len(self.points):
            self._ordered = leader[tree.leaves].astype(np.int64)
            del tree, self.tree
            self.points = self.points[np.unique(self._ordered, return_index=True)[1]]
            self.tree = Tree.around(self.points)

    def heights_of(self, rows: Array) -> Array | None:
        """The heights of these stations, if heights were given."""
        return None if self.station_heights is None else self.station_heights[rows]

    def load(self, values: Array, error_variance: Array) -> None:
        """Take a value and an error variance for each station. NaN leaves it out. Do not change them afterwards.

        A site is the weighted mean of its stations, in place and value. Its error is no smaller than theirs,
        because repeats are often copies of one measurement.
        """
        if self._loaded and self._loaded[0] is values and self._loaded[1] is error_variance:
            return
        self._loaded = values, error_variance
        self.values = np.empty(len(self.points))
        self.error_variance = np.empty(len(self.points))
        self.values[self.site] = values
        self.error_variance[self.site] = error_variance
        if self.station_heights is not None:
            self.heights = np.empty(len(self.points))
            self.heights[self.site] = self.station_heights
        if len(self._repeats):
            rows = self.order[self._repeats]
            sites, group = np.unique(self.site[rows], return_inverse=True)
            present = np.isfinite(values[rows])
            alive = np.bincount(group, present) > 0
            weight = (present | ~alive[group]) / (error_variance[rows] + 1e-3 * (np.mean(error_variance[rows]) or 1.0))
            share = weight / np.bincount(group, weight)[group]
            self.values[sites] = np.where(alive, np.bincount(group, share * np.where(present, values[rows], 0)), np.nan)
            self.error_variance[sites] = np.bincount(group, share * error_variance[rows])
            if self.heights is not None and self.station_heights is not None:
                self.heights[sites] = np.bincount(group, share * self.station_heights[rows])
            self.points[sites] = np.column_stack([np.bincount(group, share * axis) for axis in self.stations[rows].T])
            self.tree.branches[self.tree.leaves[sites], :3] = self.points[sites]
        self.tree.load(self.values, self.error_variance, self.heights)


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
    """Number the sites: each station without one starts a site, with all such stations within `radius`."""
    count = 0
    for station in range(len(leaves)):
        home = leaves[station]
        if leader[home] >= 0:
            continue
        pending[0] = 0
        depth = 1
        while depth:
            depth -= 1
            branch = pending[depth]
            squared = 0.0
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
