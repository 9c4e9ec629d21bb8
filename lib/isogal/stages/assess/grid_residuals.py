"""The pan-Alpine rule: a limit on the difference between a station and a first grid of all the stations."""

import numpy as np

from isogal.base.arrays import Array
from isogal.interpolation.interpolator import Interpolator
from isogal.interpolation.nodes import Nodes, Region, lay_out
from isogal.physics.ellipsoid import cartesian, region_around
from isogal.project import Project


def nodes_of(project: Project, spacing: str, region: Region) -> Nodes:
    return lay_out(spacing, region, project.grid.region is not None, project.frame, project.grid.crs)


def interpolation_residuals(
    project: Project, fitted: Interpolator, longitude: Array, latitude: Array, spacing: str
) -> Array:
    """The grid, read bilinearly, less each station of `fitted`. NaN for other stations, and outside the grid.

    Only the nodes around stations are interpolated, and without their heights, which are not yet known.
    """
    used = np.isfinite(fitted.values)
    nodes = nodes_of(project, spacing, project.grid.region or region_around(longitude[used], latitude[used]))
    row, column = np.floor(np.nan_to_num(nodes.locate(longitude[used], latitude[used])))
    needed = np.zeros(nodes.shape, bool)
    for up, right in np.ndindex(2, 2):
        rows = np.clip(row + up, 0, nodes.shape[0] - 1).astype(int)
        columns = np.clip(column + right, 0, nodes.shape[1] - 1).astype(int)
        needed[rows, columns] = True
    grid = np.zeros(nodes.shape)
    grid[needed] = fitted.predict(cartesian(*(axis[needed.ravel()] for axis in nodes.positions))).values
    return nodes.sample(grid, longitude, latitude) - fitted.values
