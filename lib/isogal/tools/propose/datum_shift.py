"""Positions in WGS 84, by the operation that a run would choose, so that they meet a DEM at the right place."""

from contextlib import suppress

import numpy as np

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.datums.positions import choose_positioner
from isogal.datums.systems import parse_crs
from isogal.project.source import Source
from isogal.tools.propose.options import Position

_FRAME = "EPSG:4326"


def in_wgs84(source: Source, stated_crs: str | None, position: Position, rows: Array) -> tuple[Array, Array]:
    """Longitude and latitude of rows that have a position. They stay unshifted where PROJ has no operation."""
    crs = source.crs or stated_crs or position.keys.get("crs", _FRAME)
    if len(rows) and (crs != _FRAME or source.operation):
        east, north = np.asarray(position.east)[rows], np.asarray(position.north)[rows]
        with suppress(InputError):
            positioner = choose_positioner(parse_crs(crs, "crs"), parse_crs(_FRAME, "frame"), source, east, north)
            located = positioner(east, north)
            return located.longitude, located.latitude
    return (np.asarray(position.longitude)[rows] + 180) % 360 - 180, np.asarray(position.latitude)[rows]
