"""Linear interpolation on the Delaunay triangulation of the sphere."""

from itertools import combinations

import numpy as np
from scipy.spatial import Delaunay, QhullError

from isogal.base.arrays import Array

_BATCH = 100_000


class Triangulation:
    """The stereographic projection keeps circles, so the plane's Delaunay triangles are the sphere's.

    Predictions are NaN outside the triangles, and everywhere if the points lie on one line.
    """

    def __init__(self, points: Array, values: Array) -> None:
        self._all = points
        self._present = np.isfinite(values)
        self._points = _unit(points[self._present])
        self._values = values[self._present]
        centre = self._points.mean(axis=0) + 1e-9 * self._points[0]
        self._axes = np.linalg.svd(centre[None])[2]
        self._axes[0] = _unit(centre)
        try:
            self._mesh = Delaunay(self._project(self._points))
        except (QhullError, ValueError):
            self._mesh = None

    def _project(self, points: Array) -> Array:
        turned = points @ self._axes.T
        return turned[:, 1:] / np.maximum(1 + turned[:, :1], 1e-12)

    def predict(self, targets: Array) -> Array:
        result = np.full(len(targets), np.nan)
        for start in range(0, len(targets) if self._mesh else 0, _BATCH):
            batch = _unit(targets[start : start + _BATCH])
            triangle = self._mesh.find_simplex(self._project(batch))
            corners = self._mesh.simplices[triangle]
            values = (_weights(self._points[corners], batch) * self._values[corners]).sum(axis=-1)
            result[start : start + _BATCH] = np.where(triangle >= 0, values, np.nan)
        return result

    def leave_one_out(self) -> Array:
        """For every point, the prediction from the others.

        Without a point, its place lies in a triangle of its former neighbours. Of the triangles that hold it,
        the Delaunay one is that whose plane lies farthest from the centre of the sphere there.
        """
        result = np.full(len(self._all), np.nan)
        inner = np.full(len(self._points), np.nan)
        if self._mesh is None:
            return result
        starts, neighbours = self._mesh.vertex_neighbor_vertices
        degrees = np.diff(starts)
        for degree in np.unique(degrees[(degrees >= 3) & (degrees <= 40)]):
            triples = np.array(list(combinations(range(degree), 3)))
            rows = np.flatnonzero(degrees == degree)
            for batch in np.array_split(rows, 1 + len(rows) * len(triples) // _BATCH):
                corners = neighbours[starts[batch, None, None] + triples]
                places = self._points[corners]
                own = self._points[batch, None]
                weights = _weights(places, own)
                sag = (weights * ((places - own[..., None, :]) ** 2).sum(axis=-1)).sum(axis=-1)
                sag = np.where((weights > -1e-9).all(axis=-1), sag, np.inf)
                values = (weights * self._values[corners]).sum(axis=-1)[np.arange(len(batch)), sag.argmin(axis=1)]
                inner[batch] = np.where(np.isfinite(sag.min(axis=1)), values, np.nan)
        result[self._present] = inner
        result[~self._present] = self.predict(self._all[~self._present])
        return result


def _unit(points: Array) -> Array:
    return points / np.linalg.norm(points, axis=-1, keepdims=True)


def _weights(corners: Array, targets: Array) -> Array:
    """Barycentric weights of the place where the target's radius meets the flat triangle."""
    sides = corners - targets[..., None, :]
    areas = (np.cross(np.roll(sides, -1, axis=-2), np.roll(sides, -2, axis=-2)) * targets[..., None, :]).sum(axis=-1)
    total = areas.sum(axis=-1, keepdims=True)
    return areas / np.where(total == 0, np.nan, total)
