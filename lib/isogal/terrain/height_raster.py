"""A raster as the terrain uses it: with a level of the pyramid, and with a rule for its gaps."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from isogal.base.arrays import Array
from isogal.base.lru_cache import LruCache
from isogal.base.staleness import digest
from isogal.rasters import Mosaic
from isogal.rasters.file import BLOCK
from isogal.rasters.placement import overlaps
from isogal.terrain import pyramid, voids

Slices = tuple[slice, slice]

_COARSE_PIXEL = 40.0
_judged: LruCache[voids.BlockGaps] = LruCache(96 * 2**20)


@dataclass(frozen=True, eq=False)
class HeightRaster(Mosaic):
    # "zero" puts all gaps within its bounds at 0, and "sea" those that can be sea.
    gaps: Literal["kept", "zero", "sea"] = "kept"
    view: Literal["data", "small voids", "narrow gaps", "inland gaps"] = "data"
    # Of the view "small voids", in pixels.
    widest_void: int = 0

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
        return digest(super().identity, type(self).__name__, self.gaps, self.view, self.widest_void)

    @cached_property
    def with_sea(self) -> "HeightRaster":
        return replace(self, gaps="sea")

    @cached_property
    def without_sea(self) -> "HeightRaster":
        return replace(self, gaps="kept") if self.gaps == "sea" else self

    def small_voids(self, following: Mosaic | None) -> "HeightRaster":
        """Fills the voids that are too small for the raster that follows. It is only for places without data."""
        pixels = voids.widest_void(self.resolution)
        if following:
            pixels = min(pixels, int(following.resolution / 4 / self.resolution))
        if pixels not in self._void_views:
            self._void_views[pixels] = replace(self, view="small voids", widest_void=pixels)
        return self._void_views[pixels]

    @cached_property
    def _void_views(self) -> dict[int, "HeightRaster"]:
        return {}

    @cached_property
    def narrow_gaps(self) -> "HeightRaster":
        """Bridges the narrow parts of any gap. It is only for places without data."""
        return replace(self, view="narrow gaps")

    @cached_property
    def inland_gaps(self) -> "HeightRaster":
        """Has data in the gaps that cannot be sea."""
        return replace(self.with_sea, view="inland gaps")

    def read(self, row0: int, row1: int, column0: int, column1: int, dtype: DTypeLike = np.float64) -> Array:
        span = row0, row1, column0, column1
        if self.view == "narrow gaps":
            margin = voids.widest_void(self.resolution)
            window = super().read(row0 - margin, row1 + margin, column0 - margin, column1 + margin, dtype)
            core = np.s_[margin:-margin, margin:-margin]
            wanted = np.zeros(window.shape, bool)
            wanted[core] = np.isnan(window[core])
            return voids.bridge_gaps(window, wanted, margin)[core].copy()
        kind = {"small voids": voids.VOID, "inland gaps": voids.INLAND}.get(self.view)
        if kind and not any((gaps.kinds[part] == kind).any() for gaps, part, _ in self._gaps_in(*span)):
            return np.full((row1 - row0, column1 - column0), np.nan, dtype)
        window = super().read(*span, dtype)
        if self.gaps == "zero":
            columns = slice(None) if self.wraps else slice(max(-column0, 0), max(self.shape[1] - column0, 0))
            inside = window[max(-row0, 0) : max(self.shape[0] - row0, 0), columns]
            inside[np.isnan(inside)] = 0
        elif kind or self.gaps == "sea":
            for gaps, part, target in self._gaps_in(*span):
                np.copyto(window[target], 0, where=gaps.kinds[part] == voids.SEA)
                if kind == voids.INLAND:
                    np.copyto(window[target], 0, where=gaps.kinds[part] == kind)
                elif kind and gaps.filled.size:
                    small = (gaps.kinds[part] == kind) & (gaps.widths[part] <= self.widest_void)
                    np.copyto(window[target], gaps.filled[part], where=small)
        return window

    def _gaps_in(
        self, row0: int, row1: int, column0: int, column1: int
    ) -> Iterator[tuple[voids.BlockGaps, Slices, Slices]]:
        """The blocks with gaps that a window meets, and the shared pixels in the block and in the window."""
        read = partial(super().read, dtype=np.float32)
        land_only = self.gaps == "sea"
        for top in range(row0 // BLOCK * BLOCK, row1, BLOCK):
            for left in range(column0 // BLOCK * BLOCK, column1, BLOCK):
                if not self.overlapping(top, top + BLOCK, left, left + BLOCK):
                    continue
                judge = partial(voids.judge_gaps, self, read, top, left, land_only)
                gaps = _judged.get((self._source, land_only, top, left), judge)
                if gaps.kinds.size:
                    upper, lower = max(row0, top), min(row1, top + BLOCK)
                    first, last = max(column0, left), min(column1, left + BLOCK)
                    part = np.s_[upper - top : lower - top, first - left : last - left]
                    yield gaps, part, np.s_[upper - row0 : lower - row0, first - column0 : last - column0]

    @cached_property
    def _source(self) -> str:
        """The identity of its data, which all its views share."""
        return replace(self, gaps="kept", view="data", widest_void=0).identity

    @property
    def wraps(self) -> bool:
        return 0 < self.period <= self.shape[1]

    @cached_property
    def _footprints(self) -> Array:
        """West, east, south and north of each file, one pixel wider."""
        if self.gaps == "zero":
            return np.array([self.box_of_window(0, self.shape[0], 0, self.shape[1])])
        corners = zip(self.offsets.tolist(), self.members, strict=True)
        bridges_files = self.view == "narrow gaps" and len(self.members) > 1
        margin = 1 + (voids.widest_void(self.resolution) if bridges_files else 0)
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
        near = footprints[overlaps(around + np.array([-1e-6, 1e-6, 0, 0]), footprints)[0]]
        parts = np.array_split(boxes, 1 + len(boxes) * len(near) // 2**20)
        return np.concatenate([overlaps(part, near).any(axis=1) for part in parts])


@dataclass(frozen=True, eq=False)
class Mask(HeightRaster):
    """1 where its file has any number but 0."""

    def read(self, row0: int, row1: int, column0: int, column1: int, dtype: DTypeLike = np.float64) -> Array:
        return np.abs(np.sign(super().read(row0, row1, column0, column1, dtype)))


def height_rasters(mosaics: Iterable[Mosaic], kind: type[HeightRaster] = HeightRaster) -> tuple[HeightRaster, ...]:
    """Opened rasters as the terrain samples them."""
    names = [field.name for field in fields(Mosaic)]
    return tuple(kind(**{name: getattr(mosaic, name) for name in names}) for mosaic in mosaics)
