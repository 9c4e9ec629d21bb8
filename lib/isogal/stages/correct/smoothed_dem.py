"""Smoothed terrain, as rasters of the whole Earth whose blocks are made when the layer kernel reads them."""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from affine import Affine
from numpy.typing import DTypeLike

from isogal.base.arrays import Array, nan_where_nan
from isogal.base.lru_cache import LruCache
from isogal.base.staleness import code_digest, digest
from isogal.physics.isostasy import Airy
from isogal.potential_field.spherical_low_pass import LowPass
from isogal.terrain import Layer, Rock, TileStore, pyramid
from isogal.terrain.height_raster import HeightRaster
from isogal.terrain.moments import coarsen, sample_cells
from isogal.terrain.sampling import Patch, ScatteredPoints

_BLOCK = 64
_CELLS_IN_WAVELENGTH = 12
_blocks: LruCache[Array] = LruCache(64 * 2**20)


@dataclass(frozen=True)
class Load:
    """A layer whose mass counts with `sign`, at its rock's density less `fluid`."""

    layer: Layer
    sign: int = 1
    fluid: float = 0.0


def _means(store: TileStore, layer: Layer, span: pyramid.Span) -> Array:
    """The mean of each channel in each cell: from the store, or sampled where all rasters are coarse."""
    level = min([span.level, *(raster.level for raster in layer.rasters if raster.touches(span.box)[0])])
    if level >= min(span.level, pyramid.COARSE_TILE_LEVEL + 2):
        moments = sample_cells(layer, Patch(span.box, level), span.at(level))
        for _ in range(span.level - level):
            moments = coarsen(moments)
        return moments[..., 0]
    coarse_tiles = span.at(pyramid.COARSEST_LEVEL)
    axis = int(np.argmax(coarse_tiles.shape))
    if coarse_tiles.shape[axis] == 1:
        stored = store.cells(layer, span)
        return np.zeros((layer.channel_count, *span.shape)) if stored is None else stored[..., 0]
    start, end = (("row0", "row1"), ("column0", "column1"))[axis]
    middle = (getattr(coarse_tiles, start) + coarse_tiles.shape[axis] // 2) << (pyramid.COARSEST_LEVEL - span.level)
    return np.concatenate([_means(store, layer, span._replace(**{edge: middle})) for edge in (end, start)], axis + 1)


@dataclass(frozen=True)
class Smoothing:
    """The summed loads as a physical height of matter of `density`, cut off at `wavelength`."""

    loads: tuple[Load, ...]
    wavelength: float
    density: float
    rock_density: float
    # Where this layer has gaps, the result is NaN.
    rock: Rock
    # If given, the surface is the base of the crust that floats the loads.
    airy: Airy | None = None

    @property
    def level(self) -> int:
        # Little of a root's shortest waves reaches the surface, so half the cells do.
        size = self.wavelength / _CELLS_IN_WAVELENGTH * (2 if self.airy else 1)
        level = math.floor(math.log2(size / pyramid.metres(0)))
        return min(max(level, pyramid.COARSE_TILE_LEVEL), pyramid.COARSEST_LEVEL - 2)

    def block(self, store: TileStore, row: int, column: int) -> Array:
        """One block of smoothed heights in metres, with rows running north."""
        span = pyramid.Span(self.level, row, row + _BLOCK, column, column + _BLOCK)
        low_pass = LowPass(self.wavelength, pyramid.degrees(self.level))
        rows, columns = low_pass.margins(*span.box[2:])
        last = math.floor(89 / low_pass.step)
        south, north = (min(max(edge, -last), last) for edge in (row - rows, span.row1 + rows))
        heights = np.full((_BLOCK + 2 * rows, _BLOCK + 2 * columns), np.nan)
        if south < north:
            wider = pyramid.Span(self.level, south, north, column - columns, span.column1 + columns)
            heights[south - row + rows : north - row + rows] = self._heights(store, wider)
        smooth = low_pass.apply(heights, *span.box[2:])
        return (self.airy.base(smooth, self.density) if self.airy else smooth).astype(np.float32)

    def _heights(self, store: TileStore, span: pyramid.Span) -> Array:
        masses = {load: self._mass(store, span, load) for load in {Load(self.rock), *self.loads}}
        total = sum(load.sign * masses[load] for load in self.loads)
        return nan_where_nan(total, masses[Load(self.rock)]) / self.density

    def _mass(self, store: TileStore, span: pyramid.Span, load: Load) -> Array:
        """The mean of each cell, in kg/m²."""
        layer = load.layer
        faces = len(layer.signs)
        means = _means(store, layer, span).astype(float)
        weighted = means[faces + 1 :] if layer.densities else self.rock_density * means
        mass = np.tensordot(layer.signs, weighted - load.fluid * means[:faces], 1)
        if isinstance(layer, Rock) and layer.ellipsoidal:
            axes = ((np.arange(*ends) + 0.5) * pyramid.degrees(span.level) for ends in (span[3:], span[1:3]))
            mass -= self.rock_density * ScatteredPoints(*np.meshgrid(*axes)).first(layer.topography.geoid)
        return mass


@dataclass(frozen=True, eq=False)
class SmoothedDem(HeightRaster):
    smoothing: Smoothing = field(kw_only=True)
    store: TileStore = field(kw_only=True)

    @classmethod
    def of(cls, smoothing: Smoothing, store: TileStore) -> "SmoothedDem":
        step = pyramid.degrees(smoothing.level)
        # Like the cells, it runs on past the antimeridian without wrapping.
        rows, columns = (_BLOCK * math.ceil(reach / step / _BLOCK) for reach in (90, 270))
        return cls(
            name="smoothed terrain",
            members=(),
            offsets=np.empty((0, 2), int),
            shape=(2 * rows, 2 * columns),
            transform=Affine(step, 0, -columns * step, 0, -step, rows * step),
            crs="EPSG:4326",
            geographic=True,
            pipeline=None,
            period=0,
            resolution=pyramid.metres(smoothing.level),
            unit="m",
            smoothing=smoothing,
            store=store,
        )

    @cached_property
    def identity(self) -> str:
        made = self.smoothing
        loads = [(load.layer.key, load.sign, load.fluid) for load in made.loads]
        numbers = made.wavelength, made.density, made.rock_density, made.airy
        return digest(code_digest("stages/correct", "potential_field"), made.rock.key, loads, numbers)

    def touches(self, boxes: Array | pyramid.Box) -> Array:
        return np.ones(len(np.atleast_2d(boxes)), bool)

    def read(self, row0: int, row1: int, column0: int, column1: int, dtype: DTypeLike = np.float64) -> Array:
        equator, greenwich = self.shape[0] // 2, self.shape[1] // 2
        south, north, west, east = equator - row1, equator - row0, column0 - greenwich, column1 - greenwich
        rows, columns = (range(low - low % _BLOCK, high, _BLOCK) for low, high in ((south, north), (west, east)))
        whole = np.block([[self._block(row, column) for column in columns] for row in rows])
        return whole[south - rows[0] : north - rows[0], west - columns[0] : east - columns[0]][::-1].astype(dtype)

    def _block(self, row: int, column: int) -> Array:
        return _blocks.get((self.identity, row, column), partial(self.smoothing.block, self.store, row, column))
