"""Whether the Moho's raster lies under the grid."""

import numpy as np

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.physics.ellipsoid import region_around
from isogal.project import Project
from isogal.rasters import open_raster, roles, sample_first

# The grid's region is probed at this many places each way.
_LATTICE = 200


def check_moho(project: Project, longitude: Array, latitude: Array) -> list[str]:
    """Warnings for a grid of the stations at these places. Raises if no node would have a depth."""
    moho = project.moho
    if moho is None or not len(longitude):
        return []
    rasters = open_raster(roles.MOHO_DEPTH, moho.depth, moho, project.frame)
    west, east, south, north = project.grid.region or region_around(longitude, latitude)
    nodes = np.meshgrid(np.linspace(west, east + 360 * (east < west), _LATTICE), np.linspace(south, north, _LATTICE))
    lacking = np.isnan(sample_first(rasters, *nodes)[0])
    if lacking.all():
        raise InputError(f"{moho.depth[0]}: has no depth under the grid. Check its extent and its `crs`.")
    if not lacking.any():
        return []
    return [
        f"{moho.depth[0]} has no depth under about {max(lacking.mean(), 0.01):.0%} of the grid, where the Moho's "
        f"effect stays empty. Give one that covers longitudes {west:.2f} to {east:.2f}, latitudes {south:.2f} to "
        f"{north:.2f}."
    ]
