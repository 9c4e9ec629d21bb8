"""The one geographic grid of all pyramids.

A cell of level 0 is 3 arc-seconds wide and high, and each level doubles it. Rows count north from the equator and
columns east from Greenwich, without wrapping. No cell depends on which stations are present, so no result does.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from isogal.base.arrays import Array
from isogal.physics.constants import MEAN_RADIUS
from isogal.physics.ellipsoid import wrap_longitude

FINEST_LEVEL = -7
# A tile has 128 × 128 cells. One of this level is a coarse tile, and also serves all coarser levels.
COARSE_TILE_LEVEL = 3
TILE_DOUBLINGS = 7
COARSEST_LEVEL = COARSE_TILE_LEVEL + TILE_DOUBLINGS
# This many levels, from a DEM's own up, are not stored: they would be larger than the DEM.
UNSTORED_LEVELS = 3
# Stations are worked on in blocks of 512 × 512 cells.
BLOCK_DOUBLINGS = 9


def degrees(level: int) -> float:
    return 2.0**level / 1200


def metres(level: int) -> float:
    """The height of a cell, to 0.6 %."""
    return math.radians(degrees(level)) * MEAN_RADIUS


def level_of(resolution: float) -> int:
    """The level whose cells come closest to a pixel of this size in metres."""
    return max(round(math.log2(resolution / metres(0))), FINEST_LEVEL)


class Box(NamedTuple):
    """In degrees."""

    west: float
    east: float
    south: float
    north: float

    def widened(self, distance: float) -> "Box":
        """The box that holds every place within `distance` metres of this one."""
        angle = 1.007 * distance / MEAN_RADIUS
        sine = math.sin(angle) / math.cos(math.radians(min(max(-self.south, self.north), 89.9)))
        across, along = math.degrees(math.asin(min(sine, 1))), math.degrees(angle)
        return Box(self.west - across, self.east + across, max(self.south - along, -90), min(self.north + along, 90))

    def cells(self, level: int) -> "Span":
        """The cells that the box touches."""
        west, east, south, north = (math.floor(edge / degrees(level)) for edge in self)
        return Span(level, south, north + 1, west, east + 1)


class Span(NamedTuple):
    """A rectangle of cells; the ends are exclusive."""

    level: int
    row0: int
    row1: int
    column0: int
    column1: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.row1 - self.row0, self.column1 - self.column0

    @property
    def box(self) -> Box:
        size = degrees(self.level)
        return Box(self.column0 * size, self.column1 * size, self.row0 * size, self.row1 * size)

    def at(self, level: int) -> "Span":
        """The cells of another level that cover these."""
        if level <= self.level:
            return Span(level, *(edge << (self.level - level) for edge in self[1:]))
        shift = level - self.level
        rows = self.row0 >> shift, ((self.row1 - 1) >> shift) + 1
        return Span(level, *rows, self.column0 >> shift, ((self.column1 - 1) >> shift) + 1)

    def places(self) -> list[tuple[int, int]]:
        return [(row, column) for row in range(self.row0, self.row1) for column in range(self.column0, self.column1)]


def cell(level: int, row: int, column: int) -> Span:
    return Span(level, row, row + 1, column, column + 1)


def cell_keys(longitude: Array, latitude: Array, level: int) -> Array:
    """One integer for the cell of each place."""
    row, column = (np.floor(angle / degrees(level)).astype(np.int64) for angle in (latitude, longitude))
    return row * 2**32 + column + 2**31


def cell_of_key(keys: Array) -> tuple[Array, Array]:
    return keys >> 32, (keys & (2**32 - 1)) - 2**31


_BLOCKS_ACROSS_COARSE_TILE = 2 ** (COARSEST_LEVEL - BLOCK_DOUBLINGS)


def tile_keys(longitude: ArrayLike, latitude: ArrayLike) -> Array:
    """The spatial tile of each station, 0.43° across. Sorting by it keeps the tiles of one coarse tile together."""
    row, column = cell_of_key(cell_keys(wrap_longitude(longitude), np.asarray(latitude, float), BLOCK_DOUBLINGS))
    across = _BLOCKS_ACROSS_COARSE_TILE
    coarse_tile = (row // across + 512) * 1024 + column // across + 512
    return (coarse_tile * across + row % across) * across + column % across


def box_of_tile(key: int) -> Box:
    across = _BLOCKS_ACROSS_COARSE_TILE
    coarse_tile, within = divmod(key, across**2)
    row, column = (
        (coarse_tile // 1024 - 512) * across + within // across,
        (coarse_tile % 1024 - 512) * across + within % across,
    )
    return cell(BLOCK_DOUBLINGS, row, column).box
