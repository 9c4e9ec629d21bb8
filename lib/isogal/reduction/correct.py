"""Homogenized stations in, corrections and anomalies out."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array, equals, floats, has_flag, nullable, with_columns, with_flags
from isogal.base.errors import InputError
from isogal.base.parallel import core_count, map_threads
from isogal.base.progress import Watcher, progress
from isogal.columns import REDUCED, conform
from isogal.physics.constants import DENSITY_ICE, DENSITY_LAKE, DENSITY_SEA
from isogal.physics.gravity import atmospheric_correction, cap_attraction, normal_gravity
from isogal.project import Project
from isogal.reduction.coverage import report_gaps
from isogal.reduction.models import ModelTerms
from isogal.terrain import Attraction, Layer, Rock, TileStore, attraction
from isogal.terrain.cells import tile_keys
from isogal.terrain.model import terrain_of
from isogal.terrain.sampling import ScatteredPoints
from isogal.terrain.store import BROADCAST_LEVEL, Address, CoarseTiles

__all__ = ["Corrector", "tile_keys"]

# Stations in one piece of work for a thread. Under more nodes of a 2 km grid, the DEM would outgrow its cache.
_PIECE = 10_000


class TileTask(NamedTuple):
    layer: str
    address: Address


class Corrector:
    """Small enough to pickle into every task. A station's result does not depend on the rows that it comes with."""

    def __init__(self, project: Project, store: str | os.PathLike[str]) -> None:
        self.project, self.store = project, TileStore(os.fspath(store))
        settings = project.reduction
        if not project.geoid and (settings.heights == "ellipsoidal" or settings.indirect_effect):
            raise InputError(
                f"project {project.name!r}, key geoid: ellipsoidal heights need a geoid to raise the DEM. "
                'Add `geoid = ["FILE"]`, or set `heights = "physical"` in [reduction] without `indirect_effect`.'
            )
        self.terrain = terrain_of(project)
        self._models = ModelTerms(project, self.store.folder)
        parts = [part for layer in self.terrain.layers for part, _ in self.terrain.integration.parts(layer)]
        self._layers = {part.key: part for part in parts}

    @property
    def fingerprint(self) -> str:
        """Changes with any input, setting or algorithm that the corrections depend on."""
        reaches = [model.reach for model in self.terrain.ground.models]
        parts = (list(self._layers), reaches, self.project.reduction.model_dump(), self._models.fingerprint)
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    @property
    def layer_keys(self) -> list[str]:
        """The folders of the tile store that this project uses."""
        return list(self._layers)

    def _sheets(self, keys: Array) -> list[tuple[Layer, list[Address]]]:
        return [sheets for layer in self.terrain.layers for sheets in self.terrain.integration.sheets(layer, keys)]

    def plan(self, keys: Array) -> list[TileTask]:
        """The tiles that stations with these `tile_keys` need and the store lacks."""
        return [
            TileTask(layer.key, address)
            for layer, sheets in self._sheets(keys)
            for address in self.store.missing(layer, sheets)
        ]

    def build(self, task: TileTask) -> None:
        self.store.build(self._layers[task.layer], task.address)

    def coarse_tiles(self, keys: Array, budget_bytes: int) -> CoarseTiles:
        """What to broadcast. Tasks read the rest from the store."""
        tiles: CoarseTiles = {}
        for layer, sheets in self._sheets(keys):
            for address in sheets:
                tile = self.store.tile(layer, address, BROADCAST_LEVEL)
                if tile.nbytes <= budget_bytes:
                    tiles[layer.key, address] = tile
                    budget_bytes -= tile.nbytes
        return tiles

    def adopt(self, tiles: CoarseTiles) -> None:
        self.store.broadcast = tiles

    def dem_height(self, longitude: Array, latitude: Array) -> Array:
        """Physical height of the top surface: 0 at sea, NaN where no DEM has data."""
        return self.terrain.ground.top(ScatteredPoints(np.asarray(longitude, float), np.asarray(latitude, float)))

    def __call__(self, table: pa.Table, dem_height: Array | None = None) -> pa.Table:
        longitude, latitude = floats(table, "longitude"), floats(table, "latitude")
        physical, ellipsoidal = floats(table, "physical_height"), floats(table, "ellipsoidal_height")
        on_land = equals(table, "kind", "land")
        terrain, density = self.terrain, self.project.reduction.constant_density

        def pull(layer: Layer, height: Array, fluid: float = 0.0) -> Attraction:
            integration = terrain.integration if layer is terrain.rock else replace(terrain.integration, zones=())
            place = longitude, latitude, height
            return attraction(layer, self.store, integration, *place, on_ground=on_land, density=density, fluid=fluid)

        def height_for(rock: Rock) -> Array:
            return ellipsoidal if rock.ellipsoidal else physical

        height = height_for(terrain.rock)
        rock = pull(terrain.rock, height)
        # 0 where the DEM is complete and NaN elsewhere, so that all corrections are null together.
        nothing = 0 * np.abs(rock.total)
        sea, lakes, ice = (
            pull(layer, physical, fluid).total + nothing if layer else nothing
            for layer, fluid in ((terrain.sea, DENSITY_SEA), (terrain.lakes, DENSITY_LAKE), (terrain.ice, DENSITY_ICE))
        )
        local_density = np.nan_to_num(ScatteredPoints(longitude, latitude).first(terrain.rock.densities), nan=density)
        edges = np.array([0, *terrain.integration.zones, terrain.integration.radius])
        caps = cap_attraction(latitude[:, None], height[:, None], height[:, None], edges, local_density[:, None])
        terrain_correction = caps[:, -1] - rock.total

        # Such a row's gravity still holds its provider's terrain correction, for which ours is the best guess.
        not_redone = has_flag(table, "terrain_not_redone")
        gravity = floats(table, "gravity") - np.where(not_redone, terrain_correction + sea + lakes + ice, 0)
        normal, atmosphere = normal_gravity(latitude, height), atmospheric_correction(physical)
        free_air = gravity - normal + atmosphere
        dem_height = self.dem_height(longitude, latitude) if dem_height is None else dem_height
        columns = {
            "gravity": gravity,
            "dem_height": dem_height,
            "height_residual": physical - dem_height,
            "normal_gravity": normal,
            "atmospheric_correction": atmosphere,
            "mass_correction": rock.total,
            "terrain_correction": terrain_correction,
            "bathymetric_correction": sea,
            "lake_correction": lakes,
            "ice_correction": ice,
            "free_air_anomaly": free_air,
            "simple_bouguer_anomaly": free_air - caps[:, -1],
            "complete_bouguer_anomaly": free_air - rock.total + sea + lakes + ice,
        }
        if terrain.integration.zones:
            columns["terrain_correction_by_zone"] = _lists(np.diff(caps) - rock.by_zone)
        if terrain.other_rock:
            other = height_for(terrain.other_rock)
            change = normal_gravity(latitude, other) + pull(terrain.other_rock, other).total - normal - rock.total
            columns["indirect_effect"] = change if terrain.rock.ellipsoidal else -change
        flags = {"incomplete_dem": np.isfinite(rock.gap), "filled_void": rock.on_filled_void}
        return conform(self._models(with_flags(with_columns(table, columns), flags)), REDUCED)

    def in_parallel(self, table: pa.Table) -> pa.Table:
        """The same on every core, after building the missing tiles on every core."""
        return self._by_pieces(self, table, "correct", progress)

    def _by_pieces(self, work: Callable[[pa.Table], pa.Table], table: pa.Table, label: str, watch: Watcher) -> pa.Table:
        keys = tile_keys(floats(table, "longitude"), floats(table, "latitude"))
        if tasks := self.plan(np.unique(keys)):
            with watch("tile store", len(tasks)) as advance:

                def build(task: TileTask) -> None:
                    self.build(task)
                    advance(1)

                map_threads(build, tasks)
        order = np.argsort(keys, kind="stable")
        pieces = np.array_split(order, max(len(order) // _PIECE, min(4 * core_count(), len(order) // 250), 1))
        table = table.combine_chunks()
        with watch(label, len(table)) as advance:

            def correct(rows: Array) -> pa.Table:
                corrected = work(table.take(rows))
                advance(len(rows))
                return corrected

            return pa.concat_tables(map_threads(correct, pieces)).take(np.argsort(order))

    def at_surface(self, longitude: Array, latitude: Array, watch: Watcher = progress) -> pa.Table:
        """The corrections at places on the top surface, such as the nodes of a grid."""
        places = {"longitude": np.ravel(longitude).astype(float), "latitude": np.ravel(latitude).astype(float)}
        return self._by_pieces(self._on_surface, pa.table(places), "corrections at nodes", watch)

    def _on_surface(self, places: pa.Table) -> pa.Table:
        """Heights are found piece by piece, so that the corrections find the same pixels still in memory."""
        longitude, latitude = floats(places, "longitude"), floats(places, "latitude")
        height = self.dem_height(longitude, latitude)
        geoid = ScatteredPoints(longitude, latitude).first(self.terrain.ground.geoid)
        columns = {"longitude": longitude, "latitude": latitude, "physical_height": height}
        columns |= {"ellipsoidal_height": height + geoid, "geoid_height": geoid}
        nodes = with_columns(pa.table({"kind": pa.repeat("land", len(height))}), columns)
        return self(conform(nodes, REDUCED), height)

    def check_coverage(self, total: int, incomplete: pa.Table) -> None:
        """Warn of the stations flagged `incomplete_dem`, or some of them; raise if they are all `total`."""
        report_gaps(self.terrain, self.store, total, incomplete)


def _lists(values: Array) -> pa.Array:
    offsets = pa.array(np.arange(len(values) + 1) * values.shape[1], pa.int32())
    return pa.ListArray.from_arrays(offsets, nullable(values.ravel()), mask=pa.array(np.isnan(values).any(axis=1)))
