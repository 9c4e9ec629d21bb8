"""Shaded relief and the coast, from the project's own rasters."""

from collections.abc import Sequence
from dataclasses import dataclass

import contourpy
import numpy as np
import xarray as xr
from scipy import ndimage

from isogal.base.arrays import Array
from isogal.products.maps.sheet import Sheet
from isogal.project import Project
from isogal.project.terrain import Bathymetry, Dem
from isogal.rasters import open_mosaic

_PIXELS_A_NODE, _LONG_SIDE = 8, (600, 1400)
# A raster with more cells in view would take longer to read than the whole report takes to write.
_MOST_CELLS = 60e6
_LARGEST_BLUR = 6.0


@dataclass(frozen=True)
class Backdrop:
    # From -1 on slopes that face away from a light in the north-west, to 1.
    shade: Array
    sea: Array
    coast: list[Array]


def _sample(entries: Sequence[Dem | Bathymetry], frame: str, longitude: Array, latitude: Array) -> tuple[Array, Array]:
    """The first raster with data, and its number. A coarse one is blurred, or the shading would show its facets."""
    values, origin = np.full(longitude.shape, np.nan, np.float32), np.full(longitude.shape, -1, np.int16)
    view = np.ptp(longitude) * np.ptp(latitude)
    for number, entry in enumerate(entries):
        missing = np.isnan(values)
        if not missing.any():
            break
        mosaic = open_mosaic(entry.path, entry.crs, entry.variable, frame)
        west, east, south, north = mosaic.bounds
        cells = float(np.prod(mosaic.shape, dtype=float))
        in_view = cells * view / ((east - west) * (north - south))
        if min(cells, in_view) > _MOST_CELLS or getattr(entry, "reach", None):
            continue
        # Beyond the gaps too, so that the blur has both sides of a seam.
        wanted = ndimage.maximum_filter(missing, 4 * round(_LARGEST_BLUR)) if number else missing
        sampled = np.full(values.shape, np.nan, np.float32)
        sampled[wanted] = mosaic.sample(longitude[wanted], latitude[wanted])
        blur = min(0.3 * np.sqrt(values.size / in_view), _LARGEST_BLUR)
        if blur > 0.7:
            known = np.isfinite(sampled)
            weight = np.where(known, ndimage.gaussian_filter(known.astype(np.float32), blur), np.nan)
            sampled = np.where(sampled == 0, 0, ndimage.gaussian_filter(np.nan_to_num(sampled), blur) / weight)
        values[missing] = sampled[missing]
        origin[missing & np.isfinite(values)] = number
    return values, origin


def make_backdrop(project: Project, grid: xr.Dataset, sheet: Sheet) -> Backdrop:
    shape = sheet.shape(int(np.clip(_PIXELS_A_NODE * max(sheet.grid_shape), *_LONG_SIDE)))
    longitude, latitude = sheet.positions(shape)
    height, origin = _sample(project.dem, project.frame, longitude, latitude)
    floor = _sample(project.bathymetry, project.frame, longitude, latitude)[0]
    sea = (floor < 0) & ~(height > 0)
    if "physical_height" in grid and np.isnan(height).any():
        height = np.where(np.isnan(height), sheet.resample(grid["physical_height"], shape), height)
    north, east = np.gradient(np.where(sea, 0, height))
    # The step between two DEMs is no cliff.
    light = np.where(ndimage.morphological_gradient(origin, 3), 0, np.nan_to_num(east - north))
    relief = np.abs(light[light != 0])
    # The sheet's own relief sets the exaggeration, but a plain is not made to look like mountains.
    pixel = sheet.width * sheet.metres_per_unit / shape[1]
    steep = max(np.percentile(relief[::7], 96) if relief.size else 0, 0.01 * pixel)
    axes = sheet.axes(shape)
    coast = []
    if sea.any():
        outlines = contourpy.contour_generator(*axes, ndimage.gaussian_filter(sea.astype(np.float32), 1.2)).lines(0.5)
        coast = [np.concatenate([line[:-1:3], line[-1:]]) for line in map(np.asarray, outlines) if len(line) > 24]
    return Backdrop(np.tanh(light / steep).astype(np.float32), sea, coast)
