"""Which stations have a gap in a surface within their radius, as far as that shows without correcting them."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array, floats
from isogal.physics.constants import METRES_PER_DEGREE
from isogal.physics.ellipsoid import cartesian, wrap_longitude
from isogal.terrain import Topography
from isogal.terrain.sampling import ScatteredPoints

# Heights at longitudes and latitudes, with NaN in the gaps.
Surface = Callable[[Array, Array], Array]

_PROBED_STATIONS = 500
# A gap is looked for within this share of a radius, so that no rounding finds one that a run would not.
_INSIDE = 0.98
# Probes along a radius. On the standard one they lie 5 km apart, and a narrower gap is interpolated.
_STEPS = 32


def short_of_dem(stations: pa.Table, topography: Topography, radius: float) -> Array:
    """The stations whose radius the DEMs do not cover. Each DEM counts as far as its reach."""
    short = _ends_within(topography.reaching(radius).height_at, stations, radius)
    for inner, outer in pairwise(sorted({0.0, radius, *(reach for reach in topography.reaches if reach < radius)})):
        short |= _has_gap_between(partial(_any_height, topography.reaching(outer)), stations, inner, outer)
    return short


def short_of_geoid(stations: pa.Table, topography: Topography, radius: float) -> Array:
    """The stations whose radius the geoid grids do not cover."""

    def geoid(longitude: Array, latitude: Array) -> Array:
        return ScatteredPoints(longitude, latitude).first(topography.geoid)

    return _ends_within(geoid, stations, radius) | _has_gap_between(geoid, stations, 0, radius)


def evenly(count: int, most: int) -> Array:
    return np.arange(0, count, max(count // most, 1))


def at_rim(surface: Surface, stations: pa.Table, radius: float) -> Array:
    """The surface's height just inside the radius, by station and bearing."""
    longitude, latitude = floats(stations, "longitude")[:, None], floats(stations, "latitude")[:, None]
    bearing = np.arange(16) * np.pi / 8
    reach = _INSIDE * radius / METRES_PER_DEGREE
    east = longitude + reach * np.sin(bearing) / np.cos(np.radians(latitude))
    north = np.clip(latitude + reach * np.cos(bearing), -90, 90)
    return surface(east.ravel(), north.ravel()).reshape(east.shape)


def _ends_within(surface: Surface, stations: pa.Table, radius: float) -> Array:
    probed = evenly(len(stations), _PROBED_STATIONS)
    short: Array = np.isnan(at_rim(surface, stations.take(probed), radius)).sum(axis=1) > 0
    # The others take the result of the probed station before them, which is usually near.
    return short[np.searchsorted(probed, np.arange(len(stations)), "right") - 1]


def _any_height(topography: Topography, longitude: Array, latitude: Array) -> Array:
    """The coarsest DEM is asked first, because it is the quickest to read."""
    heights = ScatteredPoints(longitude, latitude).first(tuple(dem.raster for dem in topography.dems[-1:]))
    lacking = np.isnan(heights)
    heights[lacking] = topography.height_at(longitude[lacking], latitude[lacking])
    return heights


def _has_gap_between(surface: Surface, stations: pa.Table, inner: float, outer: float) -> Array:
    longitude, latitude = floats(stations, "longitude"), floats(stations, "latitude")
    probed = evenly(len(stations), _PROBED_STATIONS)
    east, north = _lattice_around(longitude[probed], latitude[probed], outer)
    lacking = np.isnan(surface(east, north))
    if not lacking.any():
        return np.zeros(len(stations), bool)
    from scipy.spatial import KDTree  # slow to import, and seldom needed

    gaps = KDTree(cartesian(east[lacking], north[lacking]))
    places = cartesian(longitude, latitude)
    further, nearer = (gaps.query_ball_point(places, end, return_length=True) for end in (_INSIDE * outer, inner))
    return further > nearer


def _lattice_around(longitude: Array, latitude: Array, radius: float) -> tuple[Array, Array]:
    """The nodes within the radius of any of these places. Neighbours share them, so a survey needs few."""
    step = radius / _STEPS / METRES_PER_DEGREE
    down, across = np.mgrid[-_STEPS : _STEPS + 1, -_STEPS : _STEPS + 1]
    in_disc = np.hypot(down, across) <= _STEPS
    rows = np.round(latitude[:, None] / step) + down[in_disc]
    columns = np.round(longitude[:, None] * np.cos(np.radians(rows * step)) / step) + across[in_disc]
    nodes = step * np.unique((columns + 1j * rows)[np.abs(rows * step) < 90])
    return wrap_longitude(nodes.real / np.cos(np.radians(nodes.imag))), nodes.imag
