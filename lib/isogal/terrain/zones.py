"""How many cells of which size are summed around a station."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isogal.base.arrays import Array
from isogal.terrain import pyramid
from isogal.terrain.layers import Layer

# The cell of a station that decides its finest level spans 16 cells of that level.
_DECIDING_DOUBLINGS = 4


@dataclass(frozen=True)
class ZoneGeometry:
    # Of adjoining zones that use the same DEMs, in metres.
    edges: Array
    near_radius: float
    blend: bool
    fine: bool

    @property
    def half_rows(self) -> int:
        """No cell is nearer to the station than about this many of its own lengths."""
        return 8 if self.fine else 4

    def half_columns(self, latitude: Array) -> Array:
        """Cells narrow towards the poles, so it takes more of them to reach as far."""
        return np.round(self.half_rows / np.cos(np.radians(np.minimum(np.abs(latitude), 88))))

    @cached_property
    def grading(self) -> Array:
        """Where the innermost cells are split on either side of the station, in cells."""
        steps = 0.7 * 0.5 ** np.arange(10) if self.fine else 0.48 * 0.38 ** np.arange(5)
        return np.concatenate([-steps, [0], steps[::-1]])

    def refined_grading(self, refinement: int) -> Array:
        """As `grading`, but dense enough to place a step anywhere among the innermost cells."""
        ratio = (1.2, 1.05)[refinement - 1]
        widest = self.half_rows - 0.55
        steps = widest * ratio ** -np.arange(math.log(widest / 0.001, ratio))
        return np.concatenate([-steps, [0], steps[::-1]])

    @cached_property
    def outermost_level(self) -> int:
        level = math.ceil(math.log2(self.edges[-1] / (2 * self.half_rows + 1) / pyramid.metres(0)))
        return min(level, pyramid.COARSEST_LEVEL)

    def reaches_zones(self, level: int) -> bool:
        """False for a level that lies wholly inside the first edge."""
        return level == self.outermost_level or 2 * (2 * self.half_rows + 2) * pyramid.metres(level) > self.edges[0]

    def finest_levels(self, layer: Layer, longitude: Array, latitude: Array) -> Array:
        """For each station the coarsest level whose unstored cells meet no finer raster."""
        level = max(min(pyramid.COARSE_TILE_LEVEL - self.fine, self.outermost_level), pyramid.FINEST_LEVEL)
        finest_levels = np.full(len(longitude), level)
        undecided = np.arange(len(longitude))
        while len(undecided) and (finer := [raster for raster in layer.rasters if raster.level < level]):
            keys = pyramid.cell_keys(longitude[undecided], latitude[undecided], level + _DECIDING_DOUBLINGS)
            keys, place = np.unique(keys, return_inverse=True)
            boxes = self._sampled_boxes(keys, level)
            undecided = undecided[np.any([raster.touches(boxes) for raster in finer], axis=0)[place]]
            level -= 1
            finest_levels[undecided] = level
        return finest_levels

    def _sampled_boxes(self, keys: Array, finest_level: int) -> Array:
        """Around each deciding cell, the box that its stations sample from the rasters."""
        size = pyramid.degrees(finest_level + _DECIDING_DOUBLINGS)
        south, west = (index * size for index in pyramid.cell_of_key(keys))
        step = pyramid.degrees(
            max(min(finest_level + pyramid.UNSTORED_LEVELS, pyramid.COARSE_TILE_LEVEL) - 1, finest_level)
        )
        poleward = np.abs(south) + pyramid.degrees(finest_level + pyramid.BLOCK_DOUBLINGS)
        along, across = (2 * self.half_rows + 3) * step, (2 * self.half_columns(poleward) + 4) * step
        return np.column_stack([west - across, west + size + across, south - along, south + size + along])
