"""Shaded relief and the coast, from the project's own rasters."""

from collections.abc import Sequence
from dataclasses import dataclass

import contourpy
import numpy as np
import xarray as xr
from scipy import ndimage

from isogal.base.arrays import Array
from isogal.project import Project
from isogal.stages.publish.maps.projection import MapFrame
from isogal.terrain.from_project import topography_of
from isogal.terrain.height_raster import HeightRaster

_PIXELS_A_NODE = 8
_LONG_SIDE = (600, 1400)
# A raster with more cells in view would take longer to read than the whole report takes to write.
_MOST_CELLS = 60e6
_LARGEST_BLUR = 25.0


@dataclass(frozen=True)
class Hillshade:
    # From -1 on slopes that face away from a light in the north-west, to 1.
    shade: Array
    sea: Array
    coast: list[Array]


def _sample(rasters: Sequence[HeightRaster], longitude: Array, latitude: Array) -> tuple[Array, Array]:
    """The first raster with data, and its number. A coarse one is blurred, or the shading would show its facets."""
    values = np.full(longitude.shape, np.nan, np.float32)
    origin = np.full(longitude.shape, -1, np.int16)
    view = np.ptp(longitude) * np.ptp(latitude)
    for number, mosaic in enumerate(rasters):
        missing = np.isnan(values)
        if not missing.any():
            break
        west, east, south, north = mosaic.bounds
        cells = float(np.prod(mosaic.shape, dtype=float))
        in_view = cells * view / ((east - west) * (north - south))
        if min(cells, in_view) > _MOST_CELLS:
            continue
        blur = min(0.3 * np.sqrt(values.size / in_view), _LARGEST_BLUR)
        # Beyond the gaps too, so that the blur has both sides of a seam.
        wanted = ndimage.maximum_filter(missing, 4 * max(round(blur), 1)) if number else missing
        sampled = np.full(values.shape, np.nan, np.float32)
        sampled[wanted] = mosaic.sample(longitude[wanted], latitude[wanted])
        if blur > 0.7:
            known = np.isfinite(sampled)
            weight = np.where(known, ndimage.gaussian_filter(known.astype(np.float32), blur), np.nan)
            sampled = np.where(sampled == 0, 0, ndimage.gaussian_filter(np.nan_to_num(sampled), blur) / weight)
        values[missing] = sampled[missing]
        origin[missing & np.isfinite(values)] = number
    return values, origin


def make_hillshade(project: Project, grid: xr.Dataset, map_frame: MapFrame) -> Hillshade:
    shape = map_frame.shape(int(np.clip(_PIXELS_A_NODE * max(map_frame.grid_shape), *_LONG_SIDE)))
    longitude, latitude = map_frame.positions(shape)
    topography = topography_of(project)
    height, origin = _sample([dem.raster for dem in topography.reaching(np.inf).dems], longitude, latitude)
    floor = _sample(topography.bathymetry, longitude, latitude)[0]
    sea = (floor < 0) & ~(height > 0)
    if "physical_height" in grid and np.isnan(height).any():
        height = np.where(np.isnan(height), map_frame.resample(grid["physical_height"], shape), height)
    north, east = np.gradient(np.where(sea, 0, height))
    # The step between two DEMs is not shaded.
    light = np.where(ndimage.morphological_gradient(origin, 3), 0, np.nan_to_num(east - north))
    relief = np.abs(light[light != 0])
    # The shading saturates at the map's 96th percentile of slope, but not below a slope of 1 %.
    pixel = map_frame.width * map_frame.metres_per_unit / shape[1]
    steep = max(np.percentile(relief[::7], 96) if relief.size else 0, 0.01 * pixel)
    axes = map_frame.axes(shape)
    coast = []
    if sea.any():
        outlines = contourpy.contour_generator(*axes, ndimage.gaussian_filter(sea.astype(np.float32), 1.2)).lines(0.5)
        coast = [np.concatenate([line[:-1:3], line[-1:]]) for line in map(np.asarray, outlines) if len(line) > 24]
    return Hillshade(np.tanh(light / steep).astype(np.float32), sea, coast)
