"""Where a set of land-only tiles ends on high ground, so that what lies beyond is no sea."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isogal.base.arrays import Array
from isogal.rasters import Mosaic
from isogal.terrain.pyramid import Box
from isogal.terrain.voids import SHORE_HEIGHT

# Where along a file's edge its heights are looked at.
_ALONG = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


class AbsentLand(NamedTuple):
    """A place of one file's size, beside an edge of that file that is mostly high ground."""

    box: Box
    beside: str
    # Whether it lies within the bounds of the files.
    within: bool


def find_absent_land(mosaics: Sequence[Mosaic]) -> list[AbsentLand]:
    found = []
    for mosaic in mosaics:
        for (top, left), member in zip(mosaic.offsets.tolist(), mosaic.members, strict=True):
            rows, columns = member.shape
            for down, across in ((-1, 0), (1, 0), (0, -1), (0, 1)):
                row = top + _on_edge(down, rows)
                column = left + _on_edge(across, columns)
                beyond = mosaic.places(row + 2 * down, column + 2 * across)
                if any(_in_a_file(other, *beyond).any() for other in mosaics):
                    continue
                if (mosaic.sample(*mosaic.places(row, column)) > SHORE_HEIGHT).mean() > 0.5:
                    row0, column0 = top + down * rows, left + across * columns
                    box = Box(*mosaic.box_of_window(row0 - 1, row0 + rows + 1, column0 - 1, column0 + columns + 1))
                    within = any(_in_bounds(other, *beyond).all() for other in mosaics)
                    found.append(AbsentLand(box, member.location, within))
    return found


def _on_edge(side: int, count: int) -> Array:
    """Pixels along one axis: all at its start or its end, or for `side` 0 spread over it."""
    return np.round((count - 1) * (np.full(len(_ALONG), max(side, 0)) if side else _ALONG))


def _in_a_file(mosaic: Mosaic, longitude: Array, latitude: Array) -> Array:
    rows, columns = (
        np.round(np.nan_to_num(pixel, posinf=-9, neginf=-9)) for pixel in mosaic.pixels(longitude, latitude)
    )
    pixels = zip(rows.astype(int).tolist(), columns.astype(int).tolist(), strict=True)
    return np.array([bool(mosaic.overlapping(row, row + 1, column, column + 1)) for row, column in pixels])


def _in_bounds(mosaic: Mosaic, longitude: Array, latitude: Array) -> Array:
    row, column = mosaic.pixels(longitude, latitude)
    return (row > -0.5) & (row < mosaic.shape[0] - 0.5) & (column > -0.5) & (column < mosaic.shape[1] - 0.5)
