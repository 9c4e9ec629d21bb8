"""The ground, the rock and the air at a station, which depend on its kind."""

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array, equals, floats
from isogal.terrain import Rock, Topography
from isogal.terrain.sampling import ScatteredPoints


def ground_height(topography: Topography, stations: pa.Table) -> Array:
    """The physical height of the top surface; for a station on the sea floor, that of the bathymetry."""
    longitude, latitude = floats(stations, "longitude"), floats(stations, "latitude")
    height = topography.height_at(longitude, latitude, land_height(stations))
    if (submerged := equals(stations, "kind", "seafloor")).any():
        floor = topography.top_and_floor(ScatteredPoints(longitude[submerged], latitude[submerged]))[1]
        height[submerged] += 0 if floor is None else floor
    return height


def land_height(stations: pa.Table) -> Array:
    """The physical height of each land station, whose ground is dry even below sea level; NaN for the others."""
    return np.where(equals(stations, "kind", "land"), floats(stations, "physical_height"), np.nan)


def height_in_air(stations: pa.Table) -> Array:
    """The physical height for the atmospheric correction. Above a station on the sea floor, the air starts at 0."""
    return np.where(equals(stations, "kind", "seafloor"), 0.0, floats(stations, "physical_height"))


def local_density(rock: Rock, constant: float, longitude: Array, latitude: Array) -> Array:
    """In kg/m³: that of the rock's density raster where it has data, and else `constant`."""
    return np.nan_to_num(ScatteredPoints(longitude, latitude).first(rock.densities), nan=constant)
