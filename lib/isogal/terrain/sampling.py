"""Rasters sampled on their own pixels: at scattered places, or fast on small rectangular grids of points."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from isogal.base.arrays import Array, has_no_nan
from isogal.base.caching import unlocked_property
from isogal.base.jit import kernel
from isogal.base.simd import SINGLES, load, load_pairs, store
from isogal.physics.ellipsoid import wrap_longitude
from isogal.rasters.mosaic import Axes
from isogal.terrain import pyramid
from isogal.terrain.height_raster import HeightRaster


class Filled(NamedTuple):
    values: Array
    # Whether none is NaN, and whether all are above 0.
    complete: bool
    positive: bool

    @classmethod
    def of(cls, values: Array) -> "Filled":
        lowest = values.min(initial=1)
        return cls(values, not np.isnan(lowest), bool(lowest > 0))


class Points:
    """Places at which rasters are sampled. The first axis of `shape` counts stations."""

    def __init__(self, longitude: Array, latitude: Array, dtype: type) -> None:
        self._longitude, self._latitude = longitude, latitude
        self.shape = np.broadcast_shapes(longitude.shape, latitude.shape)
        self.dtype = dtype
        self.on_filled_void = np.zeros(self.shape[0], bool)

    def fill(self, raster: HeightRaster, values: Array | None = None) -> Filled:
        """Replace NaN in `values`, which has some, where the relief has data. None stands for all NaN."""
        raise NotImplementedError

    def may_meet(self, raster: HeightRaster) -> bool:
        """False only if the relief surely has no data here."""
        return True

    def lowest(self, raster: HeightRaster) -> float:
        """The raster is nowhere lower than this here."""
        return -math.inf

    def within(self, box: pyramid.Box) -> Array:
        from_middle = wrap_longitude(self._longitude - (box.west + box.east) / 2)
        across = 2 * np.abs(from_middle) <= box.east - box.west
        return across & ((self._latitude >= box.south) & (self._latitude <= box.north))

    def mark_filled(self, places: Array) -> None:
        self.on_filled_void |= places.any(axis=tuple(range(1, places.ndim)))

    def blank(self) -> Array:
        return np.full(self.shape, np.nan, self.dtype)

    def first(self, rasters: tuple[HeightRaster, ...]) -> Array:
        """At each place, the value of the first relief with data."""
        values = None
        for raster in filter(self.may_meet, rasters):
            values, complete, _ = self.fill(raster, values)
            if complete:
                break
        return self.blank() if values is None else values


class ScatteredPoints(Points):
    def __init__(self, longitude: Array, latitude: Array) -> None:
        super().__init__(longitude, latitude, np.float64)

    def fill(self, raster: HeightRaster, values: Array | None = None) -> Filled:
        values = self.blank() if values is None else values
        lacking = np.isnan(values)
        values[lacking] = raster.sample(self._longitude[lacking], self._latitude[lacking])
        return Filled.of(values)


@dataclass
class Window:
    values: Array
    row: int
    column: int
    # Pixel coordinates at the nodes of the patch's lattice; None where they follow from degrees alone.
    lattice: Array | None
    # Whether the raster ends within the patch.
    clipped: bool

    @unlocked_property
    def lowest(self) -> float:
        return float(np.fmin.reduce(self.values, None))

    @unlocked_property
    def whole(self) -> bool:
        return not self.clipped and has_no_nan(self.values)


@dataclass
class Patch:
    """The pixels of each raster under a box, read when first needed. Rasters finer than `level` are left out."""

    box: pyramid.Box
    level: int
    _windows: dict[HeightRaster, Window | None] = field(default_factory=dict)
    _lattices: dict[object, Array] = field(default_factory=dict)

    @unlocked_property
    def lattice(self) -> pyramid.Span:
        # Nodes at most 1.5 km apart place a projected raster to a few centimetres.
        return self.box.cells(min(self.level + 4, 4))

    @property
    def middle(self) -> float:
        return (self.box.west + self.box.east) / 2

    def window(self, raster: HeightRaster) -> Window | None:
        if raster not in self._windows:
            present = raster.level >= self.level and raster.touches(self.box)[0]
            self._windows[raster] = self._read(raster) if present else None
        return self._windows[raster]

    def is_whole(self, raster: HeightRaster) -> bool:
        """True only if the raster has data all over the box."""
        window = self.window(raster)
        return window is not None and window.whole

    def _pixels_at_nodes(self, raster: HeightRaster) -> Array:
        key = raster.pipeline, raster.transform, raster.shape
        if key not in self._lattices:
            level, row0, row1, column0, column1 = self.lattice
            east, north = np.meshgrid(np.arange(column0, column1 + 1), np.arange(row0, row1 + 1))
            size = pyramid.degrees(level)
            self._lattices[key] = np.stack(raster.pixels(east * size, north * size, self.middle), axis=-1)
        return self._lattices[key]

    def _read(self, raster: HeightRaster) -> Window | None:
        if raster.aligned:
            lattice = None
            rows, columns = raster.pixels(self.box[:2], self.box[2:], self.middle)
        else:
            lattice = self._pixels_at_nodes(raster)
            rows, columns = lattice[..., 0], lattice[..., 1]
            rows, columns = (pixel[np.isfinite(rows + columns)] for pixel in (rows, columns))
            if not rows.size:
                return None
        row0, row1 = max(math.floor(rows.min()) - 1, 0), min(math.floor(rows.max()) + 3, raster.shape[0])
        column0, column1 = math.floor(columns.min()) - 1, math.floor(columns.max()) + 3
        if not raster.period:
            column0, column1 = max(column0, 0), min(column1, raster.shape[1])
        if row1 - row0 < 2 or column1 - column0 < 2:
            return None
        values = raster.read(row0, row1, column0, column1, np.float32)
        if np.isnan(values.flat[0]) and np.isnan(values).all():
            return None
        clipped = rows.min() < row0 or rows.max() >= row1 - 1 or columns.min() < column0 or columns.max() >= column1 - 1
        return Window(values, row0, column0, lattice, bool(clipped))


class GridPoints(Points):
    """For each station, every pair of one of its longitudes and one of its latitudes. Both rise."""

    def __init__(self, patch: Patch, longitudes: Array, latitudes: Array) -> None:
        super().__init__(longitudes[:, None, :], latitudes[:, :, None], np.float32)
        self._patch = patch
        self._longitudes = longitudes
        self._latitudes = latitudes

    def may_meet(self, raster: HeightRaster) -> bool:
        return self._patch.window(raster) is not None

    def lowest(self, raster: HeightRaster) -> float:
        window = self._patch.window(raster)
        return math.inf if window is None else window.lowest

    def fill(self, raster: HeightRaster, values: Array | None = None) -> Filled:
        window = self._patch.window(raster)
        if window is None:
            return Filled(self.blank() if values is None else values, complete=False, positive=False)
        target = np.empty(self.shape, self.dtype) if values is None else values
        corner = window.row, window.column
        if window.lattice is None:
            place = corner, raster.axes(self._patch.middle), self._longitudes, self._latitudes
            return Filled(target, *_fill_aligned(window.values, *place, target, values is None))
        span = self._patch.lattice
        size = pyramid.degrees(span.level)
        north, east = self._latitudes / size - span.row0, self._longitudes / size - span.column0
        found = _fill_projected(window.values, window.lattice, corner, north, east, target, values is None)
        return Filled(target, *found)


@kernel()
def _fill_aligned(
    window: Array, corner: tuple[int, int], axes: Axes, longitudes: Array, latitudes: Array, values: Array, fresh: bool
) -> tuple[bool, bool]:
    """Sample bilinearly, along rows of pixels first. Returns whether no value is NaN, and whether all are above 0."""
    count = longitudes.shape[1]
    lacking = False
    low = False
    padded = (count + SINGLES - 1) // SINGLES * SINGLES
    left = np.zeros(padded, np.uint32)
    across = np.zeros(padded, np.float32)
    # An even row of pixels and an odd one, and which they are.
    lines = np.empty((2, padded), np.float32)
    held = np.empty(2, np.int64)
    for station in range(len(values)):
        for index in range(count):
            column = axes.across * (longitudes[station, index] + axes.turn) + axes.column - corner[1]
            inside = 0 <= column < window.shape[1] - 1
            left[index] = int(column) if inside else 0
            across[index] = column - left[index] if inside else np.nan
        held[:] = -1
        for place in range(latitudes.shape[1]):
            row = axes.down * latitudes[station, place] + axes.row - corner[0]
            top, down = (int(row), row - int(row)) if 0 <= row < window.shape[0] - 1 else (0, np.nan)
            for source in range(top, top + 2):
                if held[source & 1] != source:
                    held[source & 1] = source
                    _along_row(window, source, left, across, lines)
            _between_rows(lines, top & 1, np.float32(down), values, station, place, fresh)
        some_lacking, some_low = _has_nan_or_low(values[station].ravel())
        lacking = lacking | some_lacking
        low = low | some_low
    return not lacking, not low


@kernel(allocates=False)
def _along_row(window: Array, row: int, left: Array, across: Array, lines: Array) -> None:
    for first in range(0, len(left), SINGLES):
        west, east = load_pairs(window, (row, 0), left, (first,))
        store(lines, (row & 1, first), west + (east - west) * load(across, (first,)))


@kernel(allocates=False)
def _between_rows(
    lines: Array, upper: int, down: np.float32, values: Array, station: int, place: int, fresh: bool
) -> None:
    """Fill one row of points. A `fresh` one holds nothing yet, and is not read."""
    count = values.shape[2]
    if fresh and count >= SINGLES:
        for start in range(0, count, SINGLES):
            first = min(start, count - SINGLES)
            above, below = load(lines, (upper, first)), load(lines, (1 - upper, first))
            store(values, (station, place, first), above + (below - above) * down)
    else:
        near = lines[upper]
        far = lines[1 - upper]
        target = values[station, place]
        # Unsigned indices spare numba's test for negative ones, which stops vectorization.
        for index in range(np.uint64(count)):
            value = near[index] + down * (far[index] - near[index])
            target[index] = value if fresh | np.isnan(target[index]) else target[index]


@kernel(allocates=False)
def _has_nan_or_low(values: Array) -> tuple[bool, bool]:
    """Whether any is NaN, and whether any is not above 0."""
    lacking = low = False
    for index in range(np.uint64(len(values))):
        lacking |= np.isnan(values[index])
        low |= not values[index] > 0
    return lacking, low


@kernel()
def _fill_projected(
    window: Array, lattice: Array, corner: tuple[int, int], north: Array, east: Array, values: Array, fresh: bool
) -> tuple[bool, bool]:
    """As `_fill_aligned`, for points whose pixel coordinates are bilinear between the nodes of a lattice."""
    count = east.shape[1]
    lacking = False
    low = False
    # For each point of a row: its pixel row and column on the lattice's parallel below it, then on the one above.
    parallels = np.empty((4, count))
    places = np.empty(count, np.uint32)
    fractions = np.empty((2, count), np.float32)
    pixels = window.ravel()
    for station in range(len(north)):
        held = -1
        for place in range(north.shape[1]):
            below = min(int(north[station, place]), lattice.shape[0] - 2)
            if below != held:
                held = below
                _along_parallels(lattice, below, east[station], parallels)
            _locate(parallels, north[station, place] - below, corner, window.shape, places, fractions)
            _interpolate(pixels, window.shape[1], places, fractions, values, station, place, fresh)
        some_lacking, some_low = _has_nan_or_low(values[station].ravel())
        lacking = lacking | some_lacking
        low = low | some_low
    return not lacking, not low


@kernel(allocates=False)
def _along_parallels(lattice: Array, below: int, east: Array, parallels: Array) -> None:
    for index in range(len(east)):
        node = min(int(east[index]), lattice.shape[1] - 2)
        for line in range(4):
            row = below + line // 2
            first, second = lattice[row, node, line % 2], lattice[row, node + 1, line % 2]
            parallels[line, index] = first + (east[index] - node) * (second - first)


@kernel(allocates=False)
def _locate(
    parallels: Array, up: float, corner: tuple[int, int], shape: tuple[int, int], places: Array, fractions: Array
) -> None:
    """Each point's upper left pixel in the flat window, and how far down and across it lies; NaN if it is outside."""
    for index in range(np.uint64(len(places))):
        row = parallels[0, index] + up * (parallels[2, index] - parallels[0, index]) - corner[0]
        column = parallels[1, index] + up * (parallels[3, index] - parallels[1, index]) - corner[1]
        inside = (row >= 0) & (row < shape[0] - 1) & (column >= 0) & (column < shape[1] - 1)
        top = np.floor(row) if inside else 0.0
        left = np.floor(column) if inside else 0.0
        places[index] = np.int32(top * shape[1] + left)
        fractions[0, index] = row - top if inside else np.nan
        fractions[1, index] = column - left


@kernel(allocates=False)
def _interpolate(
    pixels: Array, width: int, places: Array, fractions: Array, values: Array, station: int, place: int, fresh: bool
) -> None:
    target = values[station, place]
    right, down = np.uint64(1), np.uint64(width)
    for index in range(np.uint64(len(places))):
        if fresh or np.isnan(target[index]):
            first = np.uint64(places[index])
            across = fractions[1, index]
            upper = pixels[first] + across * (pixels[first + right] - pixels[first])
            lower = pixels[first + down] + across * (pixels[first + down + right] - pixels[first + down])
            target[index] = upper + fractions[0, index] * (lower - upper)
