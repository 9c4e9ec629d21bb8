"""Files on one lattice of pixels, seen as one surface."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from affine import Affine
from numpy.typing import ArrayLike, DTypeLike

from isogal.base.arrays import Array
from isogal.base.staleness import digest
from isogal.base.transformers import transformer
from isogal.physics.ellipsoid import wrap_longitude
from isogal.rasters import placement
from isogal.rasters.file import BLOCK, RasterFile

# A point this close to the outermost pixel centre, in pixels, is on the surface.
_ROUNDING = 1e-6


class Axes(NamedTuple):
    """A place lies in row `down` × latitude + `row`, and in column `across` × (longitude + `turn`) + `column`."""

    down: float
    row: float
    across: float
    turn: float
    column: float


@dataclass(frozen=True, eq=False)
class Mosaic:
    name: str
    members: tuple[RasterFile, ...]
    # Of each member's first pixel: row and column.
    offsets: Array
    shape: tuple[int, int]
    transform: Affine
    crs: str
    geographic: bool
    # From longitude and latitude to the raster's coordinates; None where they are the same.
    pipeline: str | None
    # Columns in a full turn, where that is a whole number; else 0.
    period: int
    # The longer side of a pixel, in metres.
    resolution: float
    # As the files state it, and the factor that `read` applies to their values.
    unit: str | None
    scale: float = 1.0

    @property
    def files(self) -> list[str]:
        return [member.location for member in self.members]

    @cached_property
    def identity(self) -> str:
        """A hash of all that its values depend on."""
        contents = [member.content for member in self.members]
        return digest(contents, self.offsets.tolist(), self.transform[:6], self.crs, self.pipeline, self.scale)

    @cached_property
    def extent(self) -> placement.Box:
        """Of the pixel centres, in the raster's own coordinates."""
        return self._extent_of_window(0, self.shape[0], 0, self.shape[1])

    @cached_property
    def bounds(self) -> placement.Box:
        """West, east, south and north of the pixel centres, in degrees. Across the antimeridian, east exceeds 180."""
        return self.box_of_window(0, self.shape[0], 0, self.shape[1])

    def box_of_window(self, row0: float, row1: float, column0: float, column1: float) -> placement.Box:
        """The bounds of a part."""
        extent = self._extent_of_window(row0, row1, column0, column1)
        if self.pipeline is None:
            west, east, south, north = extent
            turn = 360 if west >= 180 else 0
            return west - turn, east - turn, south, north
        points = placement.outline(extent, 33 if (row1 - row0) * self.resolution > 20e3 else 3)
        return placement.enclosing(*transformer(self.pipeline).transform(*points, direction="INVERSE"))

    def _extent_of_window(self, row0: float, row1: float, column0: float, column1: float) -> placement.Box:
        corners = [self.transform @ (x, y) for x in (column0 + 0.5, column1 - 0.5) for y in (row0 + 0.5, row1 - 0.5)]
        xs, ys = zip(*corners, strict=True)
        return min(xs), max(xs), min(ys), max(ys)

    @cached_property
    def _ends(self) -> Array:
        return self.offsets + np.array([member.shape for member in self.members])

    def pixels(self, longitude: ArrayLike, latitude: ArrayLike, near: float | None = None) -> tuple[Array, Array]:
        """Row and column, whole at pixel centres. With `near`, they run on without a jump around that longitude."""
        x, y = np.asarray(longitude, float), np.asarray(latitude, float)
        if self.pipeline is not None:
            x, y = (np.asarray(part) for part in transformer(self.pipeline).transform(x, y))
        with np.errstate(invalid="ignore"):
            x = self._unwrapped(x, near) if self.geographic else x
            a, b, c, d, e, f = self._inverse
            return d * x + e * y + f - 0.5, a * x + b * y + c - 0.5

    @property
    def aligned(self) -> bool:
        """Whether rows run along parallels and columns along meridians."""
        return self.pipeline is None and not (self.transform.b or self.transform.d)

    def axes(self, near: float) -> Axes:
        """The formula of `pixels` for an aligned mosaic, and for longitudes within 180° of `near`."""
        a, _, c, _, e, f = self._inverse
        return Axes(e, f - 0.5, a, self._turn(near), c - 0.5)

    @cached_property
    def _inverse(self) -> tuple[float, ...]:
        return (~self.transform)[:6]

    @property
    def _middle(self) -> float:
        return (self.extent[0] + self.extent[1]) / 2

    def _turn(self, longitude: float) -> float:
        """The whole turns that bring a longitude within 180° of the middle."""
        return -360.0 * math.floor((longitude - self._middle + 180) / 360)

    def _unwrapped(self, longitude: Array, near: float | None) -> Array:
        return wrap_longitude(longitude, self._middle if near is None else near + self._turn(near))

    def overlapping(self, row0: int, row1: int, column0: int, column1: int) -> list[tuple[RasterFile, int, int]]:
        """The members that a window touches, each with the window's first pixel in its own rows and columns."""
        in_rows = (self.offsets[:, 0] < row1) & (self._ends[:, 0] > row0)
        found = []
        for turn in (0, -self.period, self.period) if self.period else (0,):
            touched = in_rows & (self.offsets[:, 1] < column1 + turn) & (self._ends[:, 1] > column0 + turn)
            for index in np.flatnonzero(touched):
                top, left = self.offsets[index].tolist()
                found.append((self.members[index], row0 - top, column0 + turn - left))
        return found

    def read(self, row0: int, row1: int, column0: int, column1: int, dtype: DTypeLike = np.float64) -> Array:
        """A window, which may reach past the edges, with NaN where there is no data."""
        window = np.full((row1 - row0, column1 - column0), np.nan, dtype)
        # Where files overlap, the first with data counts.
        for member, row, column in reversed(self.overlapping(row0, row1, column0, column1)):
            member.paste(window, row, column)
        if self.scale != 1:
            window *= self.scale
        return window

    def sample(self, longitude: ArrayLike, latitude: ArrayLike) -> Array:
        """The surface at these places, with NaN where it has no data."""
        longitude, latitude = np.broadcast_arrays(longitude, latitude)
        row, column = self.pixels(longitude.ravel(), latitude.ravel())
        values = np.full(row.shape, np.nan)
        inside = np.flatnonzero((row > -1) & (row < self.shape[0]) & (column > -2) & (column < self.shape[1] + 1))
        top, left = (np.floor(pixel[inside] + _ROUNDING).astype(np.int64) for pixel in (row, column))
        blocks = (top // BLOCK) * 2**32 + left // BLOCK
        order = np.argsort(blocks, kind="stable")
        starts = np.flatnonzero(np.diff(blocks[order], prepend=-(2**62)))
        for start, stop in pairwise([*starts, len(order)]):
            part = order[start:stop]
            rows = top[part]
            columns = left[part]
            points = inside[part]
            window = self.read(int(rows.min()), int(rows.max()) + 2, int(columns.min()), int(columns.max()) + 2)
            fractions = row[points] - rows, column[points] - columns
            values[points] = _bilinear(window, rows - rows.min(), columns - columns.min(), *fractions)
        return values.reshape(longitude.shape)


def _bilinear(window: Array, row: Array, column: Array, down: Array, across: Array) -> Array:
    def between(first: Array, second: Array, fraction: Array) -> Array:
        return np.where(fraction > _ROUNDING, first + fraction * (second - first), first)

    upper = between(window[row, column], window[row, column + 1], across)
    return between(upper, between(window[row + 1, column], window[row + 1, column + 1], across), down)


def sample_first(mosaics: Sequence[Mosaic], longitude: ArrayLike, latitude: ArrayLike) -> tuple[Array, Array]:
    """At each place the value of the first mosaic with data, and that mosaic's index; NaN and -1 where none has."""
    longitude, latitude = np.broadcast_arrays(longitude, latitude)
    values = np.full(longitude.shape, np.nan)
    chosen = np.full(longitude.shape, -1)
    for index, mosaic in enumerate(mosaics):
        lacking = chosen < 0
        if not lacking.any():
            break
        values[lacking] = mosaic.sample(longitude[lacking], latitude[lacking])
        chosen[lacking & ~np.isnan(values)] = index
    return values, chosen
