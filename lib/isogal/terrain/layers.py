"""Rock, sea, lakes and ice as one thing: the mass between a top face and a bottom face."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from isogal.base.arrays import Array
from isogal.base.staleness import code_digest, digest
from isogal.physics.constants import DENSITY_ROCK
from isogal.terrain import pyramid
from isogal.terrain.height_raster import HeightRaster
from isogal.terrain.sampling import Patch, Points
from isogal.terrain.topography import Topography

# The folders whose code decides what a tile holds.
_TILE_CODE = ("base", "physics", "rasters", "terrain")


@dataclass(frozen=True)
class Layer:
    topography: Topography
    # Rasters of rock density, and the density where they have no data. With none, the density is constant.
    densities: tuple[HeightRaster, ...] = field(default=(), kw_only=True)
    background_density: float = field(default=DENSITY_ROCK, kw_only=True)

    # +1 for a top face and -1 for a bottom face. A face that is not listed lies at height 0.
    signs: ClassVar[tuple[int, ...]]
    # Whether the layer moves with the DEM near a station.
    follows_ground: ClassVar[bool] = False
    # Whether it moves near a station on the sea floor.
    follows_sea_floor: ClassVar[bool] = False

    def heights(self, points: Points) -> list[Array]:
        """The height of each face, in metres. Where the layer is absent, top and bottom are equal."""
        raise NotImplementedError

    @property
    def extent(self) -> tuple[HeightRaster, ...] | None:
        """Rasters outside whose data the layer is absent; None if it is everywhere."""
        return None

    @property
    def moved_rasters(self) -> tuple[HeightRaster, ...]:
        """Those whose surface is moved to pass through a station."""
        return tuple(dem.raster for dem in self.topography.dems)

    def cell_sizes(self, points: Points) -> Array:
        """The size of their pixels at each place, in metres; 0 where they have no data."""
        return self.topography.cell_sizes(points)

    def marks_layer(self, values: Array) -> bool:
        """Whether any of these pixels of an `extent` raster mean that the layer is there."""
        return bool((values > 0).any())

    @property
    def settings(self) -> object:
        """What its heights depend on, besides rasters."""
        return None

    @property
    def rasters(self) -> tuple[HeightRaster, ...]:
        return (*self.topography.rasters, *(self.extent or ()), *self.densities)

    @cached_property
    def key(self) -> str:
        """Names the layer's tiles. A constant density is no part of it."""
        rasters = [raster.identity for raster in self.rasters]
        density = (len(self.densities), self.background_density) if self.densities else None
        identity = digest(code_digest(*_TILE_CODE), self.topography.identity, self.settings, density, rasters)
        return f"{type(self).__name__.lower()}-{identity}"

    @property
    def channel_count(self) -> int:
        return 2 * len(self.signs) + 1 if self.densities else len(self.signs)

    def channels(self, points: Points) -> list[Array]:
        """The faces; then, with density rasters, the density and its product with each face."""
        faces = self.heights(points)
        if not self.densities:
            return faces
        density = np.nan_to_num(points.first(self.densities), nan=self.background_density)
        return [*faces, density, *(density * face for face in faces)]

    def reaching(self, distance: float) -> Self:
        topography = self.topography.reaching(distance)
        return self if topography == self.topography else replace(self, topography=topography)

    def absent_from(self, box: pyramid.Box, level: int) -> bool:
        """True only if the layer is surely absent. Rasters finer than `level` are too large to look at."""
        if self.extent is None:
            return False
        patch = Patch(box, level)
        for raster in self.extent:
            if raster.level < level and raster.touches(box)[0]:
                return False
            window = patch.window(raster)
            if window is not None and self.marks_layer(window.values):
                return False
        return True


@dataclass(frozen=True)
class Rock(Layer):
    """From 0 to the top surface, which the geoid raises if heights are ellipsoidal."""

    ellipsoidal: bool = False
    signs = (1,)
    follows_ground = True

    def heights(self, points: Points) -> list[Array]:
        top = self.topography.top(points)
        if self.ellipsoidal:
            top += points.first(self.topography.geoid)
        return [top]

    @property
    def settings(self) -> object:
        return self.ellipsoidal

    @property
    def rasters(self) -> tuple[HeightRaster, ...]:
        return (*super().rasters, *(self.topography.geoid if self.ellipsoidal else ()))


@dataclass(frozen=True)
class Sea(Layer):
    """From the sea floor to 0."""

    signs = (-1,)
    follows_sea_floor = True

    def heights(self, points: Points) -> list[Array]:
        floor = self.topography.top_and_floor(points)[1]
        return [np.zeros(points.shape, points.dtype) if floor is None else floor]

    @property
    def extent(self) -> tuple[HeightRaster, ...]:
        return self.topography.bathymetry

    @property
    def moved_rasters(self) -> tuple[HeightRaster, ...]:
        return self.topography.bathymetry

    def cell_sizes(self, points: Points) -> Array:
        rasters = self.topography.bathymetry
        return np.select([~np.isnan(points.first((raster,))) for raster in rasters], [r.resolution for r in rasters])

    def marks_layer(self, values: Array) -> bool:
        return bool((values < 0).any())


@dataclass(frozen=True)
class Ice(Layer):
    """From the top surface down by the thickness."""

    thicknesses: tuple[HeightRaster, ...]
    signs = (1, -1)
    follows_ground = True

    def heights(self, points: Points) -> list[Array]:
        top = np.nan_to_num(self.topography.top(points))
        bottom = top.copy()
        for raster in reversed(self.thicknesses):
            if points.may_meet(raster):
                thickness = points.first((raster,))
                np.copyto(bottom, top - thickness, where=thickness > 0)
        return [top, bottom]

    @property
    def extent(self) -> tuple[HeightRaster, ...]:
        return self.thicknesses


@dataclass(frozen=True)
class Lakes(Layer):
    """From each lake's level down by its depth."""

    depths: tuple[HeightRaster, ...]
    levels: tuple[float, ...]
    signs = (1, -1)

    def heights(self, points: Points) -> list[Array]:
        # Outside the lakes both faces lie on the ground, which keeps a cell's variance small.
        top = np.nan_to_num(self.topography.top(points))
        bottom = top.copy()
        for raster, level in reversed(list(zip(self.depths, self.levels, strict=True))):
            if points.may_meet(raster):
                depth = points.first((raster,))
                np.copyto(top, level, where=depth > 0)
                np.copyto(bottom, level - depth, where=depth > 0)
        return [top, bottom]

    @property
    def extent(self) -> tuple[HeightRaster, ...]:
        return self.depths

    @property
    def settings(self) -> object:
        return self.levels
