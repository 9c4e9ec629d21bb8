"""Reading grids as surfaces: bilinear between pixel centres, wherever all four neighbours have data."""

from isogal.rasters import roles
from isogal.rasters.mosaic import Mosaic, sample_first
from isogal.rasters.opening import open_mosaic, open_mosaics
from isogal.rasters.roles import open_entries, open_geoid, open_one, open_raster

__all__ = [
    "Mosaic",
    "open_entries",
    "open_geoid",
    "open_mosaic",
    "open_mosaics",
    "open_one",
    "open_raster",
    "roles",
    "sample_first",
]
