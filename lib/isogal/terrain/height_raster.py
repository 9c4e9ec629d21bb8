"""A raster as the terrain uses it: in one unit, without impossible heights, and with a rule for its gaps."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.base.jit import kernel
from isogal.base.staleness import digest
from isogal.physics.ellipsoid import wrap_longitude
from isogal.rasters import Mosaic, open_mosaics
from isogal.terrain import pyramid

# No height or depth on Earth lies outside these, so such a value is a code for a void.
HEIGHTS = (-11_500.0, 9_000.0)
_WIDEST_VOID = 5000.0
_COARSE_PIXEL = 40.0


@dataclass(frozen=True, eq=False)
class HeightRaster(Mosaic):
    limits: tuple[float, float] = HEIGHTS
    gaps: Literal["kept", "zero", "filled"] = "kept"

    @cached_property
    def level(self) -> int:
        """The level at which it is sampled."""
        level = pyramid.level_of(self.resolution)
        if self.resolution < _COARSE_PIXEL or self._lies_on(level):
            return level
        # Samples out of step with the pixels cut off crests, which costs 0.01 mGal on Alpine 3 arc-second terrain.
        return pyramid.level_of(self.resolution / 1.75)

    def _lies_on(self, level: int) -> bool:
        """Whether the pixel centres are corners of that level's cells."""
        size = pyramid.degrees(level)
        corners = np.array([*self.extent, self.transform.a, self.transform.e]) / size
        return self.aligned and bool(np.abs(corners - np.round(corners)).max() < 1e-3)

    @cached_property
    def identity(self) -> str:
        return digest(super().identity, self.limits, self.gaps)

    def read(self, row0: int, row1: int, column0: int, column1: int, dtype: DTypeLike = np.float64) -> Array:
        margin = int(np.clip(_WIDEST_VOID / self.resolution, 2, 200)) if self.gaps == "filled" else 0
        window = super().read(row0 - margin, row1 + margin, column0 - margin, column1 + margin, dtype)
        low, high = self.limits
        if np.fmin.reduce(window, None, initial=low) < low or np.fmax.reduce(window, None, initial=high) > high:
            window[(window < low) | (window > high)] = np.nan
        if self.gaps == "zero":
            columns = slice(None) if self.wraps else slice(max(-column0, 0), max(self.shape[1] - column0, 0))
            inside = window[max(-row0, 0) : max(self.shape[0] - row0, 0), columns]
            inside[np.isnan(inside)] = 0
        return _fill_voids(window, margin) if margin else window

    @property
    def wraps(self) -> bool:
        return 0 < self.period <= self.shape[1]

    @cached_property
    def _footprints(self) -> Array:
        """West, east, south and north of each file, one pixel wider."""
        if self.gaps == "zero":
            return np.array([self.box_of_window(0, self.shape[0], 0, self.shape[1])])
        corners = zip(self.offsets.tolist(), self.members, strict=True)
        margin = 1 + (_WIDEST_VOID // self.resolution if self.gaps == "filled" and len(self.members) > 1 else 0)
        margin = min(margin, 200)
        return np.array(
            [
                self.box_of_window(
                    top - margin, top + file.shape[0] + margin, left - margin, left + file.shape[1] + margin
                )
                for (top, left), file in corners
            ]
        )

    def touches(self, boxes: Array | pyramid.Box) -> Array:
        """Which of these boxes, in rows of west, east, south and north, may hold data."""
        boxes = np.atleast_2d(boxes)
        footprints = self._footprints
        around = np.array([[boxes[:, 0].min(), boxes[:, 1].max(), boxes[:, 2].min(), boxes[:, 3].max()]])
        # With a margin, so that rounding cannot make a box's answer depend on the other boxes.
        near = footprints[_overlaps(around + np.array([-1e-6, 1e-6, 0, 0]), footprints)[0]]
        parts = np.array_split(boxes, 1 + len(boxes) * len(near) // 2**20)
        return np.concatenate([_overlaps(part, near).any(axis=1) for part in parts])


def _overlaps(boxes: Array, others: Array) -> Array:
    """Whether each box meets each of the others, in any turn of longitude."""
    west, east, south, north = others.T
    apart = np.abs(wrap_longitude((boxes[:, :1] + boxes[:, 1:2] - west - east) / 2))
    across = 2 * apart <= boxes[:, 1:2] - boxes[:, :1] + east - west
    return across & (boxes[:, 2:3] <= north) & (boxes[:, 3:] >= south)


def open_densities(pattern: str, frame: str) -> tuple[HeightRaster, ...]:
    """Rasters of density, in kg/m³. Zero is no data."""
    rasters = []
    for mosaic in open_mosaics(pattern, frame=frame):
        in_grams = (mosaic.unit or "").lower().replace(" ", "").startswith(("g/c", "gcm", "g.cm", "t/m"))
        scale = 1000.0 if in_grams else 1.0
        for row in np.linspace(0, mosaic.shape[0] - 1, 9).astype(int).tolist():
            values = scale * mosaic.read(row, row + 1, 0, mosaic.shape[1])
            if ((values > 0) & (values < 25)).any():
                raise InputError(f"{mosaic.files[0]}: its densities seem to be in g/cm³. Multiply them by 1000.")
        rasters.append(replace(mosaic, scale=scale))
    return height_rasters(rasters, (25.0, 9000.0))


def height_rasters(mosaics: Iterable[Mosaic], limits: tuple[float, float] = HEIGHTS) -> tuple[HeightRaster, ...]:
    """Opened rasters as the terrain samples them. Values outside `limits` are voids."""
    names = [field.name for field in fields(Mosaic)]
    return tuple(HeightRaster(**{name: getattr(mosaic, name) for name in names}, limits=limits) for mosaic in mosaics)


@kernel()
def _fill_voids(window: Array, margin: int) -> Array:
    """The window less its margin, with voids interpolated along each row, column and diagonal that bridges them."""
    filled = window[margin:-margin, margin:-margin].copy()
    for row in range(filled.shape[0]):
        for column in range(filled.shape[1]):
            if not np.isnan(filled[row, column]):
                continue
            total = weights = 0.0
            for down, across in ((0, 1), (1, 0), (1, 1), (1, -1)):
                ahead, first = _next_data(window, row + margin, column + margin, down, across, margin)
                if not ahead:
                    continue
                behind, second = _next_data(window, row + margin, column + margin, -down, -across, margin + 1 - ahead)
                if behind:
                    weight = 1 / (ahead * behind * (down**2 + across**2))
                    total += weight * (first * behind + second * ahead) / (ahead + behind)
                    weights += weight
            if weights:
                filled[row, column] = total / weights
    return filled


@kernel()
def _next_data(window: Array, row: int, column: int, down: int, across: int, most: int) -> tuple[int, float]:
    for step in range(1, most + 1):
        value = window[row + step * down, column + step * across]
        if not np.isnan(value):
            return step, float(value)
    return 0, 0.0
