"""A square lattice on a local conformal projection, where Fourier methods see true distances in every direction."""

import math
from dataclasses import dataclass

import numpy as np
from affine import Affine
from pyproj import Proj
from scipy.ndimage import map_coordinates

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.physics.ellipsoid import cartesian

# The projection's scale is 10 % too large this far from its centre.
_FURTHEST = 4_000_000.0


@dataclass(frozen=True)
class Plane:
    """Cells of `spacing` metres around a centre. Row 0 is the northernmost."""

    longitude: float
    latitude: float
    spacing: float
    shape: tuple[int, int]

    @classmethod
    def around(cls, longitude: Array, latitude: Array, margin: float, spacing: float, most: int = 4096) -> "Plane":
        """Covers these places and a margin. The spacing grows if there would be over `most` cells on a side."""
        x, y, z = cartesian(longitude, latitude).reshape(-1, 3).mean(axis=0)
        centre = math.degrees(math.atan2(y, x)), math.degrees(math.atan2(z, math.hypot(x, y)))
        east, north = Proj(cls(*centre, spacing, (1, 1)).crs)(longitude, latitude)
        if not np.hypot(east, north).max() < _FURTHEST:
            raise InputError("[grid] region: is over 8,000 km across, too large to treat as flat. Make it smaller.")
        reach = np.abs(north).max() + margin, np.abs(east).max() + margin
        spacing = max(spacing, 2 * max(reach) / most)
        rows, columns = (2 * math.ceil(each / spacing) + 1 for each in reach)
        return cls(*centre, spacing, (rows, columns))

    @property
    def crs(self) -> str:
        return f"+proj=stere +lon_0={self.longitude!r} +lat_0={self.latitude!r} +ellps=GRS80 +units=m +type=crs"

    @property
    def transform(self) -> Affine:
        rows, columns = self.shape
        return Affine(self.spacing, 0, -columns * self.spacing / 2, 0, -self.spacing, rows * self.spacing / 2)

    def geographic(self) -> tuple[Array, Array]:
        """Longitude and latitude of every cell."""
        down, across = ((np.arange(count) - (count - 1) / 2) * self.spacing for count in self.shape)
        east, north = np.meshgrid(across, -down)
        return Proj(self.crs)(east, north, inverse=True)

    def project(self, longitude: Array, latitude: Array) -> tuple[Array, Array]:
        """Metres east and north of the centre."""
        return Proj(self.crs)(longitude, latitude)

    def sample(self, values: Array, longitude: Array, latitude: Array, order: int = 3) -> Array:
        """Values of the cells at other places, by a spline of this order."""
        east, north = self.project(longitude, latitude)
        index = [(self.shape[0] - 1) / 2 - north / self.spacing, (self.shape[1] - 1) / 2 + east / self.spacing]
        return map_coordinates(values, index, float, order=order, mode="nearest")
