"""Files on one lattice of pixels, seen as one surface."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
from affine import Affine
from numpy.typing import ArrayLike, DTypeLike

from isogal.base.arrays import Array, has_no_nan
from isogal.base.staleness import digest
from isogal.base.transformers import transformer
from isogal.physics.ellipsoid import wrap_longitude
from isogal.rasters import placement
from isogal.rasters.file import BLOCK, Meaning, RasterFile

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
    meaning: Meaning = Meaning()  # noqa: RUF009
    # Scaled values outside these are codes for voids.
    limits: tuple[float, float] = (-math.inf, math.inf)
    # The other lattices of its entry that it meets. `read` continues it by one pixel with their values.
    finer: tuple["Mosaic", ...] = ()
    coarser: tuple["Mosaic", ...] = ()

    @property
    def files(self) -> list[str]:
        return [member.location for member in self.members]

    @cached_property
    def identity(self) -> str:
        """A hash of all that its values depend on."""
        contents = [member.content for member in self.members]
        place = self.offsets.tolist(), self.transform[:6], self.crs, self.pipeline
        neighbours = [[mosaic.identity for mosaic in group] for group in (self.finer, self.coarser)]
        return digest(contents, place, self.scale, repr(self.limits), neighbours)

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

    def places(self, row: Array, column: Array) -> tuple[Array, Array]:
        """Longitude and latitude: the inverse of `pixels`."""
        a, b, c, d, e, f = self.transform[:6]
        x, y = a * (column + 0.5) + b * (row + 0.5) + c, d * (column + 0.5) + e * (row + 0.5) + f
        if self.pipeline is not None:
            x, y = transformer(self.pipeline).transform(x, y, direction="INVERSE")
        return np.asarray(x), np.asarray(y)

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
        window = self._read_own(row0, row1, column0, column1, dtype)
        if (self.finer or self.coarser) and not has_no_nan(window):
            self._continue(window, row0, column0)
        return window

    def _continue(self, window: Array, row0: int, column0: int) -> None:
        """Give the empty pixels that adjoin data the values of the neighbouring lattices."""
        rows, columns = window.shape
        known = ~np.isnan(self._read_own(row0 - 1, row0 + rows + 1, column0 - 1, column0 + columns + 1, np.float32))
        known = known[:-2] | known[1:-1] | known[2:]
        row, column = np.nonzero((known[:, :-2] | known[:, 1:-1] | known[:, 2:]) & np.isnan(window))
        longitude, latitude = self.places(row + row0, column + column0)
        values = sample_first((*self.finer, *self.coarser), longitude, latitude)[0]
        # What is left of a seam takes the nearest pixels. A much coarser lattice closes it alone, with true values.
        for mosaic in (*self.finer, *(other for other in self.coarser if other.resolution < 1.2 * self.resolution)):
            lacking = np.isnan(values)
            values[lacking] = mosaic.sample(longitude[lacking], latitude[lacking], partial=True)
        window[row, column] = values

    def _read_own(self, row0: int, row1: int, column0: int, column1: int, dtype: DTypeLike) -> Array:
        window = np.full((row1 - row0, column1 - column0), np.nan, dtype)
        # Where files overlap, the first with data counts.
        for member, row, column in reversed(self.overlapping(row0, row1, column0, column1)):
            member.paste(window, row, column)
        if self.scale != 1:
            window *= self.scale
        low, high = self.limits
        if np.fmin.reduce(window, None, initial=low) < low or np.fmax.reduce(window, None, initial=high) > high:
            window[(window < low) | (window > high)] = np.nan
        return window

    def sample(self, longitude: ArrayLike, latitude: ArrayLike, partial: bool = False) -> Array:
        """The surface at these places, with NaN where it has no data. With `partial`, one pixel of four is enough."""
        interpolate = _partial_bilinear if partial else _bilinear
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
            values[points] = interpolate(window, rows - rows.min(), columns - columns.min(), *fractions)
        return values.reshape(longitude.shape)


def _bilinear(window: Array, row: Array, column: Array, down: Array, across: Array) -> Array:
    def between(first: Array, second: Array, fraction: Array) -> Array:
        return np.where(fraction > _ROUNDING, first + fraction * (second - first), first)

    upper = between(window[row, column], window[row, column + 1], across)
    return between(upper, between(window[row + 1, column], window[row + 1, column + 1], across), down)


def _partial_bilinear(window: Array, row: Array, column: Array, down: Array, across: Array) -> Array:
    weight = _bilinear(np.isfinite(window).astype(float), row, column, down, across)
    total = _bilinear(np.nan_to_num(window), row, column, down, across)
    return total / np.where(weight > _ROUNDING, weight, np.nan)


def join_lattices(mosaics: Sequence[Mosaic]) -> list[Mosaic]:
    """The lattices of one entry, finest first, each continued so that no strip is left between them."""
    ordered = sorted(mosaics, key=lambda mosaic: float(f"{mosaic.resolution:.2g}"))
    boxes = np.array([mosaic.box_of_window(-2, mosaic.shape[0] + 2, -2, mosaic.shape[1] + 2) for mosaic in ordered])
    joined = []
    for index, (mosaic, meets) in enumerate(zip(ordered, placement.overlaps(boxes, boxes), strict=True)):
        finer = tuple(compress(ordered[:index], meets[:index]))
        coarser = tuple(compress(ordered[index + 1 :], meets[index + 1 :]))
        if not (finer or coarser):
            joined.append(mosaic)
            continue
        shape = mosaic.shape[0] + 2, mosaic.shape[1] + 2
        transform = mosaic.transform @ Affine.translation(-1, -1)
        joined.append(
            replace(mosaic, offsets=mosaic.offsets + 1, shape=shape, transform=transform, finer=finer, coarser=coarser)
        )
    return joined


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
