"""The Bouguer anomaly field of an assessment, to be asked at any nodes."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from isogal.base.arrays import Array, equals, floats
from isogal.base.progress import progress
from isogal.compilation.assessment import Assessment, error_variances, gridded_values
from isogal.compilation.node_files import neighbour_nodes
from isogal.gridding.ensemble import Model
from isogal.gridding.interpolator import Interpolator, Method
from isogal.gridding.neighbours import distance_to_nearest
from isogal.gridding.nodes import Nodes, Region, lay_out, region_around
from isogal.gridding.settings import recipe_of
from isogal.gridding.sites import Sites
from isogal.gridding.smoothing import smooth_gaps
from isogal.physics.ellipsoid import cartesian
from isogal.project import Project
from isogal.project.gridding import parse_length


def nodes_of(project: Project, spacing: str, region: Region) -> Nodes:
    return lay_out(spacing, region, project.grid.region is not None, project.frame, project.grid.crs)


class Field:
    """From the used rows of `stations`, which may include fill-in, and from the neighbours' nodes."""

    def __init__(self, project: Project, assessment: Assessment, stations: pa.Table) -> None:
        self.project, self.assessment, self.stations = project, assessment, stations
        self.used = pc.fill_null(stations["used"], False).to_numpy(zero_copy_only=False)
        self.positions = floats(stations, "longitude"), floats(stations, "latitude")
        self.observed = gridded_values(stations)
        own = *self.positions, self.observed, np.sqrt(error_variances(stations))
        self._foreign = neighbour_nodes(project)
        # Adjacent nodes share their errors, so each counts for less than its uncertainty says.
        self._foreign[3] *= 2
        longitude, latitude, values, sigma = np.hstack([[column[self.used] for column in own], self._foreign])
        self._measured = np.zeros(len(values), bool)
        self._measured[: self.used.sum()] = ~equals(stations, "kind", "model")[self.used]
        self._region = project.grid.region or region_around(longitude, latitude)
        self._values, self._noise = values, sigma**2
        self._sites = Sites(cartesian(longitude, latitude), assessment.repeat_distance, values, self._noise)
        self._spacing = parse_length(assessment.spacing).metres
        recipe, model = recipe_of(project.grid, self._spacing), Model.from_json(assessment.model)
        self._fitted = Interpolator(self._sites, values, self._noise, recipe, model)

    def nodes(self, spacing: str) -> Nodes:
        return nodes_of(self.project, spacing, self._region)

    def max_distance(self, spacing: str) -> float:
        limit = self.project.grid.max_distance
        if isinstance(limit, str):
            return np.inf if limit == "none" else max(self.assessment.reach, 2 * parse_length(spacing).metres)
        return limit

    def at_nodes(self, nodes: Nodes, spacing: str) -> tuple[Array, Array, Array]:
        """Which nodes are near enough to data, and the anomaly and its standard deviation, NaN at the others."""
        targets = cartesian(*nodes.positions)
        self._sites.load(self._fitted.values, self._fitted.noise)
        distance = distance_to_nearest(self._sites.tree, targets)
        shown = distance <= self.max_distance(spacing)
        with progress(f"Gridding at {spacing}", int(shown.sum())) as advance:
            estimate = self._fitted.predict(targets[shown], advance)
        values, sigma = np.full((2, len(targets)), np.nan)
        values[shown] = estimate.values
        if self.project.grid.method == "auto":
            in_cells = distance.reshape(nodes.shape) / parse_length(spacing).metres
            values = smooth_gaps(values.reshape(nodes.shape), in_cells).ravel()
        # One station says nothing of how the field varies.
        if len(self._sites.points) > 1 or self._fitted.recipe.variogram:
            sigma[shown] = estimate.sigma
        return shown, values, sigma

    def spread(self, nodes: Nodes, shown: Array, main: Array) -> Array:
        """The range among the main grid and those of the methods in `grid.spread`."""
        methods = [method for method in dict.fromkeys(self.project.grid.spread) if method != self.project.grid.method]
        with progress("Gridding with the other methods"):
            return np.ptp([main, *(self._refitted(self._values, method, nodes, shown) for method in methods)], axis=0)

    def other_values(self, values: Array, nodes: Nodes, shown: Array) -> Array:
        """Another quantity, given for every station, by the project's method."""
        padded = np.append(values[self.used], np.full(self._foreign.shape[1], np.nan))
        return self._refitted(padded, self.project.grid.method, nodes, shown)

    def _refitted(self, values: Array, method: Method, nodes: Nodes, shown: Array) -> Array:
        result, measured = np.full(len(shown), np.nan), np.where(self._measured, values, np.nan)
        if np.isfinite(measured).any():
            fitted = Interpolator(
                self._sites, measured, self._noise, recipe_of(self.project.grid, self._spacing, method)
            )
            targets = cartesian(*(axis[shown] for axis in nodes.positions))
            result[shown] = fitted.with_values(values).predict(targets).values
        return result
