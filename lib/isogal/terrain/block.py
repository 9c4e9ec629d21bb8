"""The pull of a layer at one block of neighbouring stations."""

from dataclasses import dataclass

import numpy as np

from isogal.base.arrays import Array
from isogal.base.caching import unlocked_property
from isogal.physics.constants import GRAVITATIONAL_CONSTANT, MGAL_PER_SI
from isogal.physics.ellipsoid import cartesian, gaussian_radius
from isogal.physics.gravity import cap_attraction
from isogal.terrain import cells
from isogal.terrain.far import Level, add_cells
from isogal.terrain.layers import Layer
from isogal.terrain.moments import coarsen, sample_cells
from isogal.terrain.near import add_points, gauss_axis
from isogal.terrain.sampling import GridPoints, Patch
from isogal.terrain.sites import Sites
from isogal.terrain.store import TileStore
from isogal.terrain.windows import Windows

# Stations whose innermost points are sampled together, so that they stay in the processor's cache.
_POINTS_AT_ONCE = 2**17
# Within a cell of the station, a smooth face has less relief than this in metres, or stays this many cells clear of it.
_LEVEL_RELIEF, _CLEAR_CELLS = 0.02, 2.5
_NO_CELLS = np.empty((0, 0, 4), np.float32)
_NO_POINTS = np.empty((0, 0), np.float32)


@dataclass
class Block:
    layer: Layer
    store: TileStore
    windows: Windows
    # The finest level: that of the finest raster near these stations.
    leaf: int
    longitude: Array
    latitude: Array
    height: Array

    @unlocked_property
    def box(self) -> cells.Box:
        return cells.Box(self.longitude.min(), self.longitude.max(), self.latitude.min(), self.latitude.max())

    @unlocked_property
    def half_columns(self) -> int:
        # From the block's place, and not its stations', so that no station's result depends on its company.
        place = self.box.cells(self.leaf + cells.BLOCK_DOUBLINGS).box
        return int(self.windows.half_columns(np.array((place.south + place.north) / 2)))

    def _hole(self, level: int) -> tuple[int, int]:
        """Half the rows and columns of a level that finer cells stand for."""
        rows, columns = self.windows.half_rows, self.half_columns
        # The error lies in the nearest cells and the outermost, so the levels between can do with fewer.
        if self.leaf + 1 < level < self.windows.outermost_level - 1:
            return rows * 3 // 4, round(columns * 3 / 4)
        return rows, columns

    @unlocked_property
    def _levels(self) -> range:
        return range(self.leaf, self.windows.outermost_level + 1)

    @unlocked_property
    def _first_stored(self) -> int:
        return min(self.leaf + cells.UNSTORED_LEVELS, cells.SHEET_LEVEL)

    def _span(self, level: int) -> cells.Span:
        """The cells of a level that any of the stations needs."""
        if level == self.windows.outermost_level:
            return self.box.widened(self.windows.edges[-1]).cells(level)
        return self._around(level, *(2 * half + 1 for half in self._hole(level + 1)))

    def _around(self, level: int, rows: int, columns: int) -> cells.Span:
        _, row0, row1, column0, column1 = self.box.cells(level)
        return cells.Span(level, row0 - rows, row1 + rows, column0 - columns, column1 + columns)

    @unlocked_property
    def _unstored(self) -> cells.Span | None:
        """The cells to sample here, at the coarsest level that the store does not hold."""
        level = min(self._first_stored - 1, self.windows.outermost_level)
        return self._span(level) if level >= self.leaf else None

    @unlocked_property
    def patch(self) -> Patch:
        boxes = [self._around(self.leaf, self.windows.half_rows + 1, self.half_columns + 1).box]
        boxes += [self._unstored.box] if self._unstored else []
        west, east, south, north = zip(*boxes, strict=True)
        return Patch(cells.Box(min(west), max(east), min(south), max(north)), self.leaf)

    @unlocked_property
    def _absent_nearby(self) -> bool:
        return self.layer.absent_from(self.patch.box, self.leaf)

    @unlocked_property
    def _sampled(self) -> tuple[Array, Array | None]:
        """The unstored cells at the finest level; and if they reach the last edge, the rim of the gaps in them."""
        assert self._unstored
        gaps = [np.empty((0, 2))] if self._reaches_last_edge else None
        moments = sample_cells(self.layer, self.patch, self._unstored.at(self.leaf), gaps)
        return moments, np.concatenate(gaps) if gaps else None

    @property
    def _reaches_last_edge(self) -> bool:
        return self._unstored is not None and self._unstored.level == self.windows.outermost_level

    @property
    def own_gaps(self) -> Array | None:
        """As `Tile.gaps`, or None if the store has them. Tiles for a short radius would be larger than the DEM."""
        return self._sampled[1] if self._reaches_last_edge else None

    @unlocked_property
    def at_stations(self) -> list[Array]:
        """The layer's channels at the stations."""
        points = GridPoints(self.patch, self.longitude[:, None], self.latitude[:, None])
        return [values.ravel().astype(np.float64) for values in self.layer.channels(points)]

    def pull(self, shift: Array, density: float, fluid: float) -> tuple[Array, Array]:
        """The attraction in mGal by station and zone, and which stations have a filled void nearby.

        `shift` is how far the layer moves at each station. It has `density`, or that of its rasters, less `fluid`.
        """
        faces = len(self.layer.signs)
        own = self.at_stations[faces] if self.layer.densities else np.full(len(self.height), density)
        sites = [self._sites(face, shift, own) for face in range(faces)]
        # Where the layer is absent, both faces and both reference levels must agree for nothing to be left.
        idle = not np.any(sum(sign * site.reference for sign, site in zip(self.layer.signs, sites, strict=True)))
        pulls = np.zeros((faces, len(self.height), len(self.windows.edges) - 1, 2))
        on_void = np.zeros(len(self.height), bool) if self._absent_nearby else self._add_points(sites, pulls)
        for level, moments, span in self._cells():
            if moments is None and idle:
                continue
            if moments is None:
                moments = np.zeros((self.layer.channel_count, *span.shape, 4), np.float32)
            for face in range(faces):
                varying = (moments[faces], moments[faces + 1 + face]) if self.layer.densities else (_NO_CELLS,) * 2
                shape = *self._hole(level), *self._hole(level + 1), level == self.windows.outermost_level
                density_cells, products = varying
                part = Level(
                    moments[face], density_cells, products, span.row0, span.column0, cells.degrees(level), *shape
                )
                add_cells(sites[face], part, pulls[face])

        total, contrast = np.zeros(pulls.shape[1:3]), (own - fluid)[:, None]
        for sign, site, pull in zip(self.layer.signs, sites, pulls, strict=True):
            relief = GRAVITATIONAL_CONSTANT * MGAL_PER_SI * (contrast * pull[..., 0] + pull[..., 1])
            total += sign * (relief + contrast * self._caps(site.reference))
        return total, on_void

    def _caps(self, reference: Array) -> Array:
        """Of each zone from 0 to its reference level, in closed form and at unit density."""
        latitude, height, edges = self.latitude[:, None], self.height[:, None], self.windows.edges
        outer = cap_attraction(latitude, height, reference, edges[1:], 1.0)
        return outer - cap_attraction(latitude, height, reference, edges[:-1], 1.0)

    def _sites(self, face: int, shift: Array, density: Array) -> Sites:
        """The reference level is the face's height at the station, so that little is left to sum close to it."""
        windows = self.windows
        shifts = shift[:, None] * (windows.edges[1:] <= windows.near_radius)
        # A blended DEM has no step at the edge of the move, so the reference level must have none.
        raised = np.broadcast_to(shift[:, None], shifts.shape) if windows.blend else shifts
        reference = np.nan_to_num(self.at_stations[face])[:, None] + raised
        from_axis, _, from_equator = np.ascontiguousarray(cartesian(0.0, self.latitude).T)
        place = self.longitude, self.latitude, self.height, gaussian_radius(self.latitude), from_axis, from_equator
        fading = 1 / windows.near_radius if windows.blend else 0.0
        return Sites(*place, density, reference, shifts, windows.edges, fading)

    def _add_points(self, sites: list[Sites], pulls: Array) -> Array:
        on_void = np.zeros(len(self.height), bool)
        if self.windows.edges[0] > 2 * (self.windows.half_rows + 1) * cells.metres(self.leaf):
            return on_void
        smooth = self._smooth(sites)
        for chosen, grading in ((~smooth, self.windows.grading), (smooth, np.empty(0))):
            stations = np.flatnonzero(chosen)
            each = 4 * (2 * self.half_columns + len(grading)) * (2 * self.windows.half_rows + len(grading))
            step = max(_POINTS_AT_ONCE // each, 1)
            for first in range(0, len(stations), step):
                part = stations[first : first + step]
                on_void[part] = self._add_graded_points(sites, part, grading, pulls)
        return on_void

    def _smooth(self, sites: list[Sites]) -> Array:
        """The stations near which the integrand has no peak, such as those on a ship over deep water."""
        if self.windows.fine or self.layer.densities:
            return np.zeros(len(self.height), bool)
        # Cells narrow towards the poles, so it takes more probes to reach a cell's length east and west.
        halves, half_cell = round(2 * self.half_columns / self.windows.half_rows), cells.degrees(self.leaf) / 2
        east, north = (np.arange(-count, count + 1) * half_cell for count in (halves, 2))
        probes = GridPoints(self.patch, self.longitude[:, None] + east, self.latitude[:, None] + north)
        smooth = np.abs(sites[0].shift).max(axis=1) < _LEVEL_RELIEF
        for face in self.layer.channels(probes):
            lowest, highest = face.min(axis=(1, 2)), face.max(axis=(1, 2))
            clearance = np.maximum(self.height - highest, lowest - self.height)
            smooth &= (highest - lowest < _LEVEL_RELIEF) | (clearance > _CLEAR_CELLS * cells.metres(self.leaf))
        return smooth

    def _add_graded_points(self, sites: list[Sites], stations: Array, grading: Array, pulls: Array) -> Array:
        size = cells.degrees(self.leaf)
        longitudes, widths = gauss_axis(self.longitude[stations], size, self.half_columns, grading)
        latitudes, lengths = gauss_axis(self.latitude[stations], size, self.windows.half_rows, grading)
        points = GridPoints(self.patch, longitudes, latitudes)
        channels = [values.reshape(len(values), -1) for values in self.layer.channels(points)]
        densities = channels[len(sites)] if self.layer.densities else _NO_POINTS
        for face, site in enumerate(sites):
            add_points(site, stations, (longitudes, widths, latitudes, lengths), channels[face], densities, pulls[face])
        return points.on_filled_void

    def _cells(self) -> list[tuple[int, Array | None, cells.Span]]:
        """Each level's moments, or None where the layer is absent, and their place."""
        needed = [level for level in self._levels if self.windows.reaches_zones(level)]
        found = []
        if self._unstored and needed and needed[0] < self._first_stored:
            span = self._unstored
            moments = None if self._absent_nearby else self._sampled[0]
            for level in range(self.leaf, span.level + 1):
                found.append((level, moments, span.at(level)))
                moments = coarsen(moments) if moments is not None and level < span.level else None
        for level in needed:
            if level >= self._first_stored:
                span = self._span(level)
                found.append((level, self.store.cells(self.layer, span), span))
        return found
