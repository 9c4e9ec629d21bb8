"""Shaded relief and the coast, from the project's own rasters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import contourpy
import numpy as np
import xarray as xr
from scipy import ndimage

from isogal.base.arrays import Array
from isogal.project import Project
from isogal.stages.publish.maps.projection import MapFrame
from isogal.terrain.from_project import topography_of
from isogal.terrain.height_raster import HeightRaster
from isogal.terrain.sampling import ScatteredPoints
from isogal.terrain.topography import Topography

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


def _cells_in_view(mosaic: HeightRaster, view: float) -> float:
    """How many cells of its size a view of so many square degrees holds."""
    west, east, south, north = mosaic.bounds
    return float(np.prod(mosaic.shape, dtype=float)) * view / ((east - west) * (north - south))


def _readable(topography: Topography, view: float) -> Topography:
    """Without the rasters that have too many cells in view, and the DEMs that serve only near stations."""

    def is_small(mosaic: HeightRaster) -> bool:
        return min(float(np.prod(mosaic.shape, dtype=float)), _cells_in_view(mosaic, view)) <= _MOST_CELLS

    dems = tuple(replace(dem, joined=False) for dem in topography.reaching(np.inf).dems if is_small(dem.raster))
    return replace(topography, dems=dems, bathymetry=tuple(filter(is_small, topography.bathymetry)))


def _sample(rasters: Sequence[HeightRaster], longitude: Array, latitude: Array, view: float) -> tuple[Array, Array]:
    """The first raster with data, and its number. A coarse one is blurred, or the shading would show its facets."""
    values = np.full(longitude.shape, np.nan, np.float32)
    origin = np.full(longitude.shape, -1, np.int16)
    for number, mosaic in enumerate(rasters):
        missing = np.isnan(values)
        if not missing.any():
            break
        blur = min(0.3 * np.sqrt(values.size / _cells_in_view(mosaic, view)), _LARGEST_BLUR)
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


def _sea(topography: Topography, longitude: Array, latitude: Array, view: float) -> Array:
    """Where the bathymetry is below 0, and the corrections take that for water."""
    sea = _sample(topography.bathymetry, longitude, latitude, view)[0] < 0
    if sea.any():
        top, floor = topography.top_and_floor(ScatteredPoints(longitude[sea], latitude[sea]))
        dry_basin = np.zeros(sea.shape, bool)
        dry_basin[sea] = top < 0
        sea[sea] = False if floor is None else floor < 0
        # A land DEM shows a basin to be dry only from 2 m down, which would leave a ring of water around it.
        sea &= ~ndimage.maximum_filter(dry_basin, 7)
    return sea


def _among_dry_nodes(height: xr.DataArray, map_frame: MapFrame, shape: tuple[int, int]) -> Array:
    """The pixels around which more of the nodes lie below sea level than on it. At sea, their height is 0."""
    return map_frame.resample(1.0 * (height < 0) - (height == 0), shape) > 0


def make_hillshade(project: Project, grid: xr.Dataset, map_frame: MapFrame) -> Hillshade:
    shape = map_frame.shape(int(np.clip(_PIXELS_A_NODE * max(map_frame.grid_shape), *_LONG_SIDE)))
    longitude, latitude = map_frame.positions(shape)
    view = np.ptp(longitude) * np.ptp(latitude)
    complete = topography_of(project)
    topography = _readable(complete, view)
    height, origin = _sample([dem.raster for dem in topography.dems], longitude, latitude, view)
    sea = _sea(topography, longitude, latitude, view)
    # A DEM that was passed over may be the one that shows a basin to be dry.
    if "physical_height" in grid and len(topography.dems) < len(complete.dems) and sea.any():
        sea &= ~_among_dry_nodes(grid["physical_height"], map_frame, shape)
    if "physical_height" in grid and np.isnan(height).any():
        height = np.where(np.isnan(height), map_frame.resample(grid["physical_height"], shape), height)
    north, east = np.gradient(np.where(sea, np.nan, height))
    # Neither the sea nor the step between two DEMs is shaded.
    light = np.where(sea | (ndimage.morphological_gradient(origin, 3) != 0), 0, np.nan_to_num(east - north))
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
