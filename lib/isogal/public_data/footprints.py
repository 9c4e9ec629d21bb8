"""Where stations lie, as a few boxes, and the tiles within a distance of them."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from isogal.base.arrays import Array
from isogal.physics.ellipsoid import region_around, wrap_longitude

# West, east, south and north in degrees. Across the antimeridian, east exceeds 180.
Box = tuple[float, float, float, float]
Footprint = list[Box]

# Boxes are rounded outward to this many parts of a degree, so that they tell no station's position.
_PARTS = 128
# The meridian's radius at the equator, in metres. No distance on the ellipsoid spans a wider angle.
_LEAST_RADIUS = 6_335_439.0


class Tile(NamedTuple):
    """Its south-west corner and its side, in degrees."""

    south: int
    west: int
    degrees: int = 1


def footprint_of(longitude: Array, latitude: Array) -> Footprint:
    """A box around the points of each square degree. Points without a position are left out."""
    known = np.isfinite(longitude) & (np.abs(latitude) <= 90)
    columns = np.floor(wrap_longitude(longitude[known]) * _PARTS).astype(np.int64)
    rows = np.floor(latitude[known] * _PARTS).astype(np.int64)
    squares, square = np.unique(rows // _PARTS * 1000 + columns // _PARTS, return_inverse=True)
    edges = []
    for index in (columns, rows):
        low = np.full(len(squares), np.iinfo(np.int64).max)
        high = np.full(len(squares), np.iinfo(np.int64).min)
        np.minimum.at(low, square, index)
        np.maximum.at(high, square, index + 1)
        edges += [(low / _PARTS).tolist(), (high / _PARTS).tolist()]
    return list(zip(*edges, strict=True))


def merged(boxes: Iterable[Box]) -> Footprint:
    """The footprint of all the points of several footprints."""
    west, east, south, north = np.reshape(list(boxes), (-1, 4)).T
    inward = 0.5 / _PARTS
    return footprint_of(np.append(west + inward, east - inward), np.append(south + inward, north - inward))


def box_around(footprint: Footprint) -> Box:
    west, east, south, north = np.array(footprint).T
    return region_around(np.append(west, east), np.append(south, north))


def widened(box: Box, distance: float) -> Box:
    """A box that holds every place within `distance` metres of this one."""
    west, east, south, north = box
    angle = distance / _LEAST_RADIUS
    poleward = math.radians(max(abs(south), abs(north)))
    south = max(south - math.degrees(angle), -90)
    north = min(north + math.degrees(angle), 90)
    if poleward + angle >= math.pi / 2:
        return -180, 180, south, north
    across = math.degrees(math.asin(math.sin(angle) / math.cos(poleward)))
    return west - across, east + across, south, north


def common_part(box: Box, other: Box) -> Footprint:
    """What two boxes share: nothing, one box, or two if they meet on both sides of the Earth."""
    parts = [
        (max(box[0], other[0] + turn), min(box[1], other[1] + turn), max(box[2], other[2]), min(box[3], other[3]))
        for turn in (-360, 0, 360)
    ]
    return [part for part in parts if part[0] <= part[1] and part[2] <= part[3]]


def tiles_near(footprint: Footprint, distance: float, degrees: int) -> list[Tile]:
    """The tiles with sides of `degrees` that come within `distance` metres of a footprint."""
    tiles = set()
    for box in footprint:
        west, east, south, north = (math.floor(edge / degrees) * degrees for edge in widened(box, distance))
        for row in range(south, min(north + 1, 90), degrees):
            tiles |= {Tile(row, (column + 180) % 360 - 180, degrees) for column in range(west, east + 1, degrees)}
    return sorted(tiles)
