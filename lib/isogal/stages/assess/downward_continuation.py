"""Airborne anomalies, brought down to the surface."""

import numpy as np
import pyarrow as pa
from scipy.spatial import KDTree

from isogal.base.arrays import Array, equals, floats
from isogal.interpolation.api import interpolate
from isogal.physics.ellipsoid import cartesian
from isogal.potential_field.filters import vertical_gradient
from isogal.potential_field.local_plane import Plane
from isogal.project.optional_methods import Airborne

_MARGIN = 30_000.0
_FINEST_SPACING = 250.0
_MOST_CELLS_ACROSS = 700


def continue_downward(settings: Airborne, stations: pa.Table) -> Array:
    """What to add to each Bouguer anomaly, in mGal, to bring it to the surface; 0 but for airborne stations.

    It is the model's change with height, and on request the vertical gradient of the residual times the clearance.
    """
    change = floats(stations, "downward_continuation")
    if settings.continuation == "gradient":
        aloft = np.isfinite(change)
        for source in set(stations["source"].filter(aloft).to_pylist()):
            rows = aloft & equals(stations, "source", source)
            change[rows] += _residual_change(stations, rows)
    return np.nan_to_num(change)


def _residual_change(stations: pa.Table, rows: Array) -> Array:
    longitude, latitude = floats(stations, "longitude"), floats(stations, "latitude")
    residual = floats(stations, "complete_bouguer_anomaly") - floats(stations, "model_bouguer_anomaly")
    clearance = np.maximum(floats(stations, "height_residual")[rows], 0)
    usual = max(float(np.median(clearance)), _FINEST_SPACING)
    plane = Plane.around(longitude[rows], latitude[rows], _MARGIN, usual, _MOST_CELLS_ACROSS)
    flown = KDTree(cartesian(longitude[rows], latitude[rows]), balanced_tree=False)

    def near_flight(east: Array, north: Array) -> Array:
        return np.isfinite(flown.query(cartesian(east, north), distance_upper_bound=_MARGIN)[0])

    near = near_flight(longitude, latitude)
    sigma = np.nan_to_num(floats(stations, "sigma"))
    east, north = plane.geographic()
    east[~near_flight(east, north)] = np.nan
    field = interpolate(longitude[near], latitude[near], residual[near], (east, north), "kriging", sigma[near]).values
    # For waves shorter than 2π heights the linear term no longer describes the change, and noise dominates.
    gradient = vertical_gradient(field, (plane.spacing, plane.spacing), max(2 * np.pi * usual, 4 * plane.spacing))
    return -clearance * plane.sample(gradient, longitude[rows], latitude[rows])
