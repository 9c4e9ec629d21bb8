"""Where the synthetic surveys went."""

from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy import ndimage

from isogal.base.arrays import Array
from isogal.demo import geography
from isogal.demo.landscape import Landscape
from isogal.demo.sizes import Size

_BATCH = 200_000
_TRACK_KILOMETRES = 140
# Neighbours survey a little across their border, which lets the offsets between them be estimated.
_BORDER_BLUR_DEGREES = 0.03


def _spread(start: int, number: int, low: Array, high: Array) -> Array:
    """Points of an additive sequence, which fill a box more evenly than random ones, as surveyors do."""
    fractions = np.arange(start, start + number)[:, None] * np.array([0.7548776662466927, 0.5698402909980532]) % 1
    return low + fractions * (high - low)


def _corners(size: Size) -> tuple[Array, Array]:
    return np.array(size.region[::2]), np.array(size.region[1::2])


def on_land(landscape: Landscape, size: Size, country: str, total: int, random: np.random.Generator) -> Array:
    """Longitudes and latitudes, fewer on ridges than in valleys, sheet by sheet."""
    border = geography.BORDERS[country]
    low, high = _corners(size)
    low, high = np.maximum(low, border.min(axis=0) - 0.1), np.minimum(high, border.max(axis=0) + 0.1)
    above_valley = landscape.height - ndimage.minimum_filter(landscape.height, landscape.per_degree // 12)
    found = np.empty((0, 2))
    batch = min(total, _BATCH)
    for start in count(0, batch):
        points = _spread(start, batch, low, high) + random.normal(0, 0.15, (batch, 2)) * (high - low) / np.sqrt(total)
        keep = geography.inside(border, *(points + random.normal(0, _BORDER_BLUR_DEGREES, points.shape)).T)
        keep &= (landscape.sample(landscape.height, *points.T) > 3) & ((points > low) & (points < high)).all(axis=1)
        keep &= random.random(batch) < 0.3 + np.exp(-landscape.sample(above_valley, *points.T) / 350)
        found = np.concatenate([found, points[keep]])
        if len(found) >= total:
            break
    found = found[:total]
    return found[np.lexsort(np.floor(found * 4).T)]


def track_step(size: Size) -> float:
    """Kilometres between a ship's readings."""
    return 0.15 if size.stations["XZ"] > 100_000 else 1.0


def at_sea(landscape: Landscape, size: Size, total: int, random: np.random.Generator) -> Array:
    """Longitudes and latitudes along straight tracks on two crossing headings."""
    low, high = _corners(size)
    run = np.arange(-_TRACK_KILOMETRES / 2, _TRACK_KILOMETRES / 2, track_step(size))[:, None]

    def afloat(points: Array) -> Array:
        return (landscape.sample(landscape.height, *points.T) < -12) & ((points > low) & (points < high)).all(axis=1)

    def middles() -> Iterator[Array]:
        for start in count(0, 1000):
            points = _spread(start, 1000, low, high)
            yield from points[afloat(points)]

    tracks: list[Array] = []
    length = 0
    for middle in middles():
        heading = np.radians(55 + 90 * (len(tracks) % 3 == 2) + random.normal(0, 4))
        points = middle + run * np.array([np.sin(heading), np.cos(heading)]) / geography.KILOMETRES_PER_DEGREE
        tracks.append(points[afloat(points)])
        length += len(tracks[-1])
        if length >= total:
            break
    return np.concatenate(tracks)[:total]
