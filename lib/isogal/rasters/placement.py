"""Where a raster lies: the one operation from the project's frame to the raster's coordinates."""

import warnings
from functools import lru_cache

import numpy as np
import pyproj
from pyproj.transformer import AreaOfInterest, TransformerGroup

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.base.progress import log
from isogal.physics.constants import METRES_PER_DEGREE
from isogal.physics.ellipsoid import region_around

Box = tuple[float, float, float, float]  # west, east, south, north


@lru_cache(maxsize=64)
def horizontal_crs(name: str, crs: str) -> pyproj.CRS:
    try:
        whole = pyproj.CRS(crs)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"{name}: {crs!r} is no coordinate system. Give one such as EPSG:4326.") from error
    flat = whole.sub_crs_list[0] if whole.is_compound else whole
    if not (flat.is_geographic or flat.is_projected):
        raise InputError(f"{name}: its coordinate system, {flat.name}, has no place on the Earth. Set `crs`.")
    return flat.to_2d()


def outline(box: Box, count: int = 33) -> tuple[Array, Array]:
    """Points all over a box, since its image may bulge."""
    x, y = np.meshgrid(np.linspace(*box[:2], count), np.linspace(*box[2:], count))
    return x, y


def enclosing(longitude: Array, latitude: Array) -> Box:
    """The box around points. Across the antimeridian, east exceeds 180."""
    finite = np.isfinite(longitude) & np.isfinite(latitude)
    west, east, south, north = region_around(longitude[finite], latitude[finite])
    if east - west > 270:
        # Such a raster may hold a pole, which its points need not hit.
        return -180.0, 180.0, -90.0 if south < -60 else south, 90.0 if north > 60 else north
    return west, east, south, north


def _axis(crs: pyproj.CRS) -> float:
    return crs.ellipsoid.semi_major_metre if crs.ellipsoid else 0.0


def choose_pipeline(name: str, frame: str, crs: pyproj.CRS, extent: Box, pixel: float) -> str | None:
    """A PROJ pipeline from longitude and latitude to x and y, or None where they are the same to 1 % of a pixel."""
    source = horizontal_crs("frame", frame)
    if crs.equals(source, ignore_axis_order=True):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PROJ warns of better operations whose grids are not installed
        longitude, latitude = pyproj.Transformer.from_crs(crs, source, always_xy=True).transform(*outline(extent))
        if not np.isfinite(longitude).any():
            raise InputError(f"{name}: its coordinates lie outside {crs.name}. Set `crs` to the right system.")
        west, east, south, north = enclosing(longitude, latitude)
        middle = ((west + east) / 2 + 180) % 360 - 180, float(np.clip((south + north) / 2, -90, 90))
        area = AreaOfInterest(*middle, *middle)
        choices = TransformerGroup(source, crs, always_xy=True, area_of_interest=area).transformers
    if not choices:
        raise InputError(f"{name}: PROJ knows no way from {source.name} to {crs.name}. Reproject the file.")
    best = choices[0]
    if "allpark" in best.description and abs(_axis(crs) - _axis(source)) > 1:
        message = f"{name}: PROJ knows no datum shift from {source.name} to {crs.name}"
        if pixel < 500:
            raise InputError(f"{message}, so it could lie 200 m off. Set `crs` to its full EPSG code.")
        log.warning("%s, so it may lie 200 m off", message)
    moved = np.hypot(*np.subtract(best.transform(*middle), middle)) * METRES_PER_DEGREE
    return None if crs.is_geographic and moved < 0.01 * pixel else str(best.definition)
