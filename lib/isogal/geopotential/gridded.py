"""A global model that comes as a grid of gravity at one height."""

from dataclasses import dataclass

import numpy as np

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.geopotential.gfc import header_number, read_header
from isogal.project.optional_methods import GlobalModel
from isogal.rasters import Mosaic, open_one, roles

_COEFFICIENT_ENDINGS = (".gfc", ".gz", ".xz", ".bz2", ".zip")


@dataclass(frozen=True)
class GriddedModel:
    raster: Mosaic
    degree: int
    # Above the ellipsoid, in metres.
    height: float

    def gravity(self, longitude: Array, latitude: Array) -> Array:
        """|g| in mGal at the grid's height. NaN outside it."""
        gravity = self.raster.sample(longitude, latitude)
        if (np.abs(gravity - 978_000) > 8000).any():
            raise InputError(f"{self.raster.files[0]}: does not hold gravity in mGal. Give gravity, and no anomaly.")
        return gravity


def open_gridded(settings: GlobalModel, frame: str) -> GriddedModel | None:
    """None if the file holds coefficients."""
    path = settings.path
    degree = settings.max_degree
    height = settings.height
    if path.lower().endswith(_COEFFICIENT_ENDINGS):
        if height is not None:
            raise InputError(f"{path}: holds coefficients, which serve at any height. Remove the key `height`.")
        return None
    if path.lower().endswith(".gdf"):
        keys = read_header(path)
        if keys.get("functional") != "gravity_ell":
            raise InputError(f"{path}: holds {keys.get('functional')}. Order the functional gravity_ell from ICGEM.")
        stated = int(header_number(keys, "max_used_degree", 2, 10_800, path))
        level = header_number(keys, "height_over_ell", 0, 20_000, path)
        if degree not in (None, stated) or height not in (None, level):
            raise InputError(f"{path}: has degree {stated} at {level:g} m. Remove `max_degree` and `height`.")
        degree = stated
        height = level
    if degree is None or height is None:
        raise InputError(
            f"{path}: is taken as a raster of gravity, which needs the keys `max_degree` and `height`. "
            "Add them, or give a .gfc or .gdf file."
        )
    return GriddedModel(open_one(roles.GRAVITY, path, settings, frame), degree, height)
