"""Which stations lie so near the step at a DEM's edge that the usual points and cells would misplace it."""

import numpy as np

from isogal.base.arrays import Array
from isogal.physics.constants import DENSITY_ROCK, GRAVITATIONAL_CONSTANT, MGAL_PER_SI
from isogal.terrain import pyramid
from isogal.terrain.sampling import GridPoints, Patch
from isogal.terrain.topography import Topography

# A step is looked for this many cells from a station.
STEP_REACH = 8
_OUTWARD = np.array([0.15, 0.5, 1.5, 3.5, STEP_REACH])
_PROBES = np.concatenate([-_OUTWARD[::-1], [0], _OUTWARD])
_FIRST_PROBES = np.array([-STEP_REACH, 0, STEP_REACH])
# The estimated errors, in mGal, from which each degree of refinement is used.
_ERRORS = (0.04, 0.15)


def refinements(topography: Topography, patch: Patch, longitude: Array, latitude: Array, stretch: float) -> Array:
    """For each station 0, 1 or 2. `stretch` is the number of a cell's widths in its length."""

    def probes(stations: Array, offsets: Array) -> GridPoints:
        along = offsets * pyramid.degrees(patch.level)
        return GridPoints(patch, longitude[stations, None] + stretch * along, latitude[stations, None] + along)

    error = np.zeros(len(longitude))
    stations = np.arange(len(longitude))
    for entry, rest in topography.seams:
        if any(patch.is_whole(dem.raster) for dem in entry):
            break
        known = ~np.isnan(topography.heights_of(entry, probes(stations, _FIRST_PROBES)))
        covered = known.all(axis=(1, 2))
        if len(near := stations[known.any(axis=(1, 2)) & ~covered]):
            points = probes(near, _PROBES)
            misplaced = _error(topography.heights_of(entry, points), rest.top(points), pyramid.metres(patch.level))
            error[near] = np.maximum(error[near], misplaced)
        if not len(stations := stations[~covered]):
            break
    return np.searchsorted(_ERRORS, error)


def _error(own: Array, beyond: Array, cell: float) -> Array:
    """What a straight step, misplaced by a quarter of the points' spacing, would cost each station, in mGal."""
    lacking = np.pad(np.isnan(own), ((0, 0), (1, 1), (1, 1)))
    on_rim = lacking[:, :-2, 1:-1] | lacking[:, 2:, 1:-1] | lacking[:, 1:-1, :-2] | lacking[:, 1:-1, 2:]
    step = np.nan_to_num(own - beyond) * on_rim
    distance = cell * np.maximum(np.hypot(_PROBES[:, None], _PROBES), _OUTWARD[0])
    per_metre = GRAVITATIONAL_CONSTANT * DENSITY_ROCK * MGAL_PER_SI * np.log1p((step / distance) ** 2)
    return (per_metre * np.minimum(cell, distance) / 4).max(axis=(1, 2))
