"""The map frame: a grid's area in a projection that keeps shapes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator
from pyproj import CRS, Transformer

from isogal.base.arrays import Array
from isogal.physics.ellipsoid import wrap_longitude

_LATTICE = 65
_MERCATOR_LIMIT = 82


@dataclass(frozen=True)
class GraticuleLine:
    label: str
    meridian: bool
    # x and y of its points, from south to north or from west to east.
    points: Array


class MapFrame:
    """A projected grid keeps its projection. A geographic one is drawn in Mercator's, true to scale at its middle.

    Rasters in a frame run from south to north, and have their outer pixel centres on its edges.
    """

    def __init__(self, grid: xr.Dataset, frame: str = "EPSG:4326") -> None:
        self.geographic = grid["longitude"].ndim == 1
        if self.geographic:
            self.dimensions = grid["latitude"].dims[0], grid["longitude"].dims[0]
        else:
            self.dimensions = grid["longitude"].dims[0], grid["longitude"].dims[1]
        self._y, self._x = (grid[name].to_numpy() for name in self.dimensions)
        x, y = np.array([self._x.min(), self._x.max()]), np.array([self._y.min(), self._y.max()])
        if self.geographic:
            self._middle = float(x.mean())
            method = "merc" if np.abs(y).max() < _MERCATOR_LIMIT else "eqc"
            pipeline = f"+proj={method} +lon_0={self._middle} +lat_ts={y.mean()} +ellps=GRS80 +over"
            self._transformer = Transformer.from_pipeline(pipeline)
            self.projection = "Mercator" if method == "merc" else "Equidistant cylindrical"
            self.metres_per_unit = 1.0
            x, y = self._transformer.transform(x, y)
        else:
            self._middle = float(grid["longitude"][len(self._y) // 2, len(self._x) // 2])
            crs = CRS(grid["crs"].attrs["crs_wkt"])
            self._transformer = Transformer.from_crs(frame, crs, always_xy=True)
            self.projection = crs.name
            self.metres_per_unit = crs.axis_info[0].unit_conversion_factor
        self.left, self.right, self.bottom, self.top = (float(edge) for edge in (*x, *y))
        self.width, self.height = self.right - self.left, self.top - self.bottom
        self.grid_shape = len(self._y), len(self._x)

    def project(self, longitude: Array, latitude: Array) -> tuple[Array, Array]:
        return self._transformer.transform(wrap_longitude(longitude, self._middle), latitude)

    def shape(self, long_side: int) -> tuple[int, int]:
        """Rows and columns of a raster with square pixels."""
        step = max(self.width, self.height) / long_side
        return max(round(self.height / step), 2), max(round(self.width / step), 2)

    def axes(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """x of each column and y of each row."""
        return np.linspace(self.left, self.right, shape[1]), np.linspace(self.bottom, self.top, shape[0])

    @cached_property
    def lattice(self) -> Array:
        """Longitude, without a jump at the antimeridian, and latitude on a coarse raster."""
        axes = self.axes((_LATTICE, _LATTICE))
        longitude, latitude = self._transformer.transform(*np.meshgrid(*axes), direction="INVERSE")
        return np.stack([longitude if self.geographic else wrap_longitude(longitude, self._middle), latitude])

    def positions(self, shape: tuple[int, int]) -> tuple[Array, Array]:
        """Longitude and latitude of each pixel."""
        rows, columns = (np.linspace(0, _LATTICE - 1, count) for count in shape)
        return _bilinear(self.lattice[0], rows, columns), _bilinear(self.lattice[1], rows, columns)

    def resample(self, variable: xr.DataArray, shape: tuple[int, int], nearest: bool = False) -> Array:
        """A variable of the grid as a raster in the frame. Its gaps keep their size."""
        x, y = self.axes(shape)
        if self.geographic:
            x = np.linspace(self._x.min(), self._x.max(), shape[1])
            y = self._transformer.transform(np.zeros_like(y), y, direction="INVERSE")[1]
        rows, columns = (
            np.clip((at - axis[0]) / (axis[-1] - axis[0]), 0, 1) * (len(axis) - 1)
            for at, axis in ((y, self._y), (x, self._x))
        )
        values = variable.transpose(*self.dimensions).to_numpy().astype(np.float32)
        if nearest:
            return values[np.ix_(np.rint(rows).astype(int), np.rint(columns).astype(int))]
        weight = _bilinear(np.isfinite(values).astype(np.float32), rows, columns)
        return _bilinear(np.nan_to_num(values), rows, columns) / np.where(weight > 0.5, weight, np.nan)

    def graticule(self, count: int = 7) -> list[GraticuleLine]:
        lines = []
        for meridian, own, other in ((True, *self.lattice), (False, *self.lattice[::-1])):
            share = (self.width if meridian else self.height) / max(self.width, self.height)
            locator = MaxNLocator(max(round(count * share), 2), steps=[1, 2, 5, 10])
            ticks = np.asarray(locator.tick_values(own.min(), own.max()))
            across = np.linspace(other.min(), other.max(), 2 if self.geographic else 60)
            for value in ticks[(ticks >= own.min() - 1e-9) & (ticks <= own.max() + 1e-9)]:
                pair = np.full_like(across, value), across
                points = np.column_stack(self._transformer.transform(*(pair if meridian else pair[::-1])))
                lines.append(GraticuleLine(_degrees(value, meridian), meridian, points))
        return lines


def _degrees(value: float, meridian: bool) -> str:
    value = round(float(wrap_longitude(value)), 6)
    side = "" if abs(value) in (0, 180) else ("EW" if meridian else "NS")[value < 0]
    return f"{abs(value):g}°{side}"


def _bilinear(values: Array, rows: Array, columns: Array) -> Array:
    for at in (rows, columns):
        low = np.minimum(at.astype(int), len(values) - 2)
        weight = (at - low).astype(values.dtype)[:, None]
        values = (values[low] * (1 - weight) + values[low + 1] * weight).T
    return values
