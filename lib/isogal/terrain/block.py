"""The attraction of a layer at one block of neighbouring stations."""

from dataclasses import dataclass, replace

import numpy as np

from isogal.base.arrays import Array
from isogal.base.caching import unlocked_property
from isogal.physics.constants import GRAVITATIONAL_CONSTANT, MGAL_PER_SI
from isogal.physics.ellipsoid import cartesian, gaussian_radius
from isogal.physics.gravity import cap_attraction
from isogal.terrain import pyramid
from isogal.terrain.far_zone import Level, add_cells
from isogal.terrain.layers import Layer
from isogal.terrain.moments import coarsen, sample_cells
from isogal.terrain.near_zone import add_points, gauss_axis
from isogal.terrain.sampling import GridPoints, Patch
from isogal.terrain.stations import StationGeometry
from isogal.terrain.steps import STEP_REACH, refinements
from isogal.terrain.tile_store import TileStore
from isogal.terrain.zones import ZoneGeometry

# Stations whose innermost points are sampled together, so that they stay in the processor's cache.
_POINTS_AT_ONCE = 2**17
# Within a cell of the station, a smooth face has less relief than this in metres, or stays this many cells clear of it.
_LEVEL_RELIEF = 0.02
_CLEAR_CELLS = 2.5
# Near a step, the unstored cells are sampled this many levels finer.
_STEP_DOUBLINGS = 2
_NO_CELLS = np.empty((0, 0, 4), np.float32)
_NO_POINTS = np.empty((0, 0), np.float32)


@dataclass
class StationBlock:
    layer: Layer
    store: TileStore
    zones: ZoneGeometry
    # The finest level: that of the finest raster near these stations.
    finest_level: int
    longitude: Array
    latitude: Array
    height: Array
    # Above 0 for stations near the step at a DEM's edge.
    refinement: int = 0

    def part(self, stations: Array, zones: ZoneGeometry, refinement: int) -> "StationBlock":
        """Some of the stations, with zones that end where these do. The pixels are not read again."""
        place = {name: getattr(self, name)[stations] for name in ("longitude", "latitude", "height")}
        part = replace(self, zones=zones, refinement=refinement, **place)
        vars(part).update(patch=self.patch, at_stations=[values[stations] for values in self.at_stations])
        if not refinement and "_sampled" in vars(self):
            vars(part).update(_unstored=self._unstored, _sampled=self._sampled)
        return part

    def refinements(self) -> Array:
        stretch = self.half_columns / self.zones.half_rows
        return refinements(self.layer.topography, self.patch, self.longitude, self.latitude, stretch)

    def cell_sizes(self) -> Array:
        """`Layer.cell_sizes` at the stations."""
        return self.layer.cell_sizes(GridPoints(self.patch, self.longitude[:, None], self.latitude[:, None])).ravel()

    @unlocked_property
    def box(self) -> pyramid.Box:
        return pyramid.Box(self.longitude.min(), self.longitude.max(), self.latitude.min(), self.latitude.max())

    @unlocked_property
    def half_columns(self) -> int:
        # From the block's place, and not its stations', so that no result depends on the other stations.
        place = self.box.cells(self.finest_level + pyramid.BLOCK_DOUBLINGS).box
        return int(self.zones.half_columns(np.array((place.south + place.north) / 2)))

    def _hole(self, level: int) -> tuple[int, int]:
        """Half the rows and columns of a level that finer cells stand for."""
        rows, columns = self.zones.half_rows, self.half_columns
        # The error lies in the nearest cells and the outermost, so the levels between can do with fewer.
        if self.finest_level + 1 < level < self.zones.outermost_level - 1:
            return rows * 3 // 4, round(columns * 3 / 4)
        return rows, columns

    @unlocked_property
    def _levels(self) -> range:
        return range(self.finest_level, self.zones.outermost_level + 1)

    @unlocked_property
    def _first_stored(self) -> int:
        return min(self.finest_level + pyramid.UNSTORED_LEVELS, pyramid.COARSE_TILE_LEVEL)

    def _span(self, level: int) -> pyramid.Span:
        """The cells of a level that any of the stations needs."""
        if level == self.zones.outermost_level:
            return self.box.widened(self.zones.edges[-1]).cells(level)
        return self._around(level, *(2 * half + 1 for half in self._hole(level + 1)))

    def _around(self, level: int, rows: int, columns: int) -> pyramid.Span:
        _, row0, row1, column0, column1 = self.box.cells(level)
        return pyramid.Span(level, row0 - rows, row1 + rows, column0 - columns, column1 + columns)

    @unlocked_property
    def _unstored(self) -> pyramid.Span | None:
        """The cells to sample here, at the coarsest level that the store does not hold."""
        level = min(self._first_stored - 1, self.zones.outermost_level)
        return self._span(level) if level >= self.finest_level else None

    @unlocked_property
    def patch(self) -> Patch:
        rows = max(self.zones.half_rows, STEP_REACH)
        columns = self.half_columns * rows // self.zones.half_rows
        boxes = [self._around(self.finest_level, rows + 1, columns + 1).box]
        boxes += [self._unstored.box] if self._unstored else []
        west, east, south, north = zip(*boxes, strict=True)
        return Patch(pyramid.Box(min(west), max(east), min(south), max(north)), self.finest_level)

    @unlocked_property
    def _absent_nearby(self) -> bool:
        return self.layer.absent_from(self.patch.box, self.finest_level)

    @unlocked_property
    def _sampled(self) -> tuple[Array, Array | None]:
        """The unstored cells at the finest level; and if they reach the last edge, the rim of the gaps in them."""
        assert self._unstored
        gaps = [np.empty((0, 2))] if self._reaches_last_edge else None
        doublings = _STEP_DOUBLINGS if self.refinement else 0
        moments = sample_cells(self.layer, self.patch, self._unstored.at(self.finest_level - doublings), gaps)
        for _ in range(doublings):
            moments = coarsen(moments)
        return moments, np.concatenate(gaps) if gaps else None

    @property
    def _reaches_last_edge(self) -> bool:
        return self._unstored is not None and self._unstored.level == self.zones.outermost_level

    @property
    def own_gaps(self) -> Array | None:
        """As `Tile.gaps`, or None if the store has them. Tiles for a short radius would be larger than the DEM."""
        return self._sampled[1] if self._reaches_last_edge else None

    @unlocked_property
    def at_stations(self) -> list[Array]:
        """The layer's channels at the stations."""
        points = GridPoints(self.patch, self.longitude[:, None], self.latitude[:, None])
        return [values.ravel().astype(np.float64) for values in self.layer.channels(points)]

    def attraction(self, shift: Array, density: float, fluid: float) -> tuple[Array, Array]:
        """The attraction in mGal by station and zone, and which stations have a filled void nearby.

        `shift` is how far the layer moves at each station. It has `density`, or that of its rasters, less `fluid`.
        """
        faces = len(self.layer.signs)
        own = self.at_stations[faces] if self.layer.densities else np.full(len(self.height), density)
        geometry = [self._geometry(face, shift, own) for face in range(faces)]
        # Where the layer is absent, both faces and both reference levels must agree for nothing to be left.
        cancels = not np.any(
            sum(sign * face_geometry.reference for sign, face_geometry in zip(self.layer.signs, geometry, strict=True))
        )
        attractions = np.zeros((faces, len(self.height), len(self.zones.edges) - 1, 2))
        on_void = np.zeros(len(self.height), bool) if self._absent_nearby else self._add_points(geometry, attractions)
        for level, moments, span in self._cells():
            if moments is None and cancels:
                continue
            if moments is None:
                moments = np.zeros((self.layer.channel_count, *span.shape, 4), np.float32)
            for face in range(faces):
                varying = (moments[faces], moments[faces + 1 + face]) if self.layer.densities else (_NO_CELLS,) * 2
                shape = *self._hole(level), *self._hole(level + 1), level == self.zones.outermost_level
                density_cells, products = varying
                part = Level(
                    moments[face], density_cells, products, span.row0, span.column0, pyramid.degrees(level), *shape
                )
                add_cells(geometry[face], part, attractions[face])

        total = np.zeros(attractions.shape[1:3])
        contrast = (own - fluid)[:, None]
        for sign, face_geometry, sums in zip(self.layer.signs, geometry, attractions, strict=True):
            relief = GRAVITATIONAL_CONSTANT * MGAL_PER_SI * (contrast * sums[..., 0] + sums[..., 1])
            total += sign * (relief + contrast * self._caps(face_geometry.reference))
        return total, on_void

    def _caps(self, reference: Array) -> Array:
        """The attraction of each zone's ring from 0 to its reference level, in mGal at unit density."""
        latitude = self.latitude[:, None]
        height = self.height[:, None]
        edges = self.zones.edges
        outer = cap_attraction(latitude, height, reference, edges[1:], 1.0)
        return outer - cap_attraction(latitude, height, reference, edges[:-1], 1.0)

    def _geometry(self, face: int, shift: Array, density: Array) -> StationGeometry:
        """The reference level is the face's height at the station, so that little is left to sum close to it."""
        zones = self.zones
        shifts = shift[:, None] * (zones.edges[1:] <= zones.near_radius)
        # A blended DEM has no step at the edge of the move, so the reference level must have none.
        raised = np.broadcast_to(shift[:, None], shifts.shape) if zones.blend else shifts
        reference = np.nan_to_num(self.at_stations[face])[:, None] + raised
        from_axis, _, from_equator = np.ascontiguousarray(cartesian(0.0, self.latitude).T)
        place = self.longitude, self.latitude, self.height, gaussian_radius(self.latitude), from_axis, from_equator
        fading = 1 / zones.near_radius if zones.blend else 0.0
        return StationGeometry(*place, density, reference, shifts, zones.edges, fading)

    def _add_points(self, geometry: list[StationGeometry], attractions: Array) -> Array:
        on_void = np.zeros(len(self.height), bool)
        if self.zones.edges[0] > 2 * (self.zones.half_rows + 1) * pyramid.metres(self.finest_level):
            return on_void
        smooth = self._smooth(geometry)
        graded = self.zones.refined_grading(self.refinement) if self.refinement else self.zones.grading
        for chosen, grading in ((~smooth, graded), (smooth, np.empty(0))):
            stations = np.flatnonzero(chosen)
            each = 4 * (2 * self.half_columns + len(grading)) * (2 * self.zones.half_rows + len(grading))
            step = max(_POINTS_AT_ONCE // each, 1)
            for first in range(0, len(stations), step):
                part = stations[first : first + step]
                on_void[part] = self._add_graded_points(geometry, part, grading, attractions)
        return on_void

    def _smooth(self, geometry: list[StationGeometry]) -> Array:
        """The stations near which the integrand has no peak, such as those on a ship over deep water."""
        if self.zones.fine or self.layer.densities or self.refinement:
            return np.zeros(len(self.height), bool)
        # Cells narrow towards the poles, so it takes more probes to reach a cell's length east and west.
        halves = round(2 * self.half_columns / self.zones.half_rows)
        half_cell = pyramid.degrees(self.finest_level) / 2
        east, north = (np.arange(-count, count + 1) * half_cell for count in (halves, 2))
        probes = GridPoints(self.patch, self.longitude[:, None] + east, self.latitude[:, None] + north)
        smooth = np.abs(geometry[0].shift).max(axis=1) < _LEVEL_RELIEF
        for face in self.layer.channels(probes):
            lowest, highest = face.min(axis=(1, 2)), face.max(axis=(1, 2))
            clearance = np.maximum(self.height - highest, lowest - self.height)
            smooth &= (highest - lowest < _LEVEL_RELIEF) | (
                clearance > _CLEAR_CELLS * pyramid.metres(self.finest_level)
            )
        return smooth

    def _add_graded_points(
        self, geometry: list[StationGeometry], stations: Array, grading: Array, attractions: Array
    ) -> Array:
        size = pyramid.degrees(self.finest_level)
        longitudes, widths = gauss_axis(self.longitude[stations], size, self.half_columns, grading)
        latitudes, lengths = gauss_axis(self.latitude[stations], size, self.zones.half_rows, grading)
        points = GridPoints(self.patch, longitudes, latitudes)
        channels = [values.reshape(len(values), -1) for values in self.layer.channels(points)]
        densities = channels[len(geometry)] if self.layer.densities else _NO_POINTS
        for face, face_geometry in enumerate(geometry):
            add_points(
                face_geometry,
                stations,
                (longitudes, widths, latitudes, lengths),
                channels[face],
                densities,
                attractions[face],
            )
        return points.on_filled_void

    def _cells(self) -> list[tuple[int, Array | None, pyramid.Span]]:
        """Each level's moments, or None where the layer is absent, and their place."""
        needed = [level for level in self._levels if self.zones.reaches_zones(level)]
        found = []
        if self._unstored and needed and needed[0] < self._first_stored:
            span = self._unstored
            moments = None if self._absent_nearby else self._sampled[0]
            for level in range(self.finest_level, span.level + 1):
                found.append((level, moments, span.at(level)))
                moments = coarsen(moments) if moments is not None and level < span.level else None
        for level in needed:
            if level >= self._first_stored:
                span = self._span(level)
                found.append((level, self.store.cells(self.layer, span), span))
        return found
