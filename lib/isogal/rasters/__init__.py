"""Reading grids as surfaces: bilinear between pixel centres, wherever all four neighbours have data."""

from isogal.rasters.mosaic import Mosaic, sample_first
from isogal.rasters.opening import open_mosaic, open_mosaics

__all__ = ["Mosaic", "open_mosaic", "open_mosaics", "sample_first"]
