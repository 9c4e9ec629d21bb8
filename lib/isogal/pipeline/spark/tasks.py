"""What runs on executors: a partition in, Arrow tables out. The work itself knows nothing of Spark."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from isogal.base.arrays import Array, floats
from isogal.base.memory import release_memory
from isogal.columns import Column, conform
from isogal.columns.observation import DELIVERED
from isogal.pipeline.spark import partitioning
from isogal.stages.correct.corrector import Corrector
from isogal.stages.homogenize.source import HOMOGENIZED_OR_REJECTED, SourcePlan
from isogal.storage.parquet import part_name, read_groups, read_part, write_part
from isogal.storage.path import StoragePath
from isogal.terrain.pyramid import tile_keys

# The DEM under this many nodes of a 2 km grid fits the block cache.
_NODES_AT_ONCE = 10_000
TILED = (*HOMOGENIZED_OR_REJECTED, Column("tile", "", "Spatial tile of a station; null for a rejected row", pa.int64()))


def _task_ids(table: pa.Table) -> list[int]:
    return list(table["id"].to_pylist())


def _tiled(source_plan: SourcePlan, delivered: pa.Table) -> pa.Table:
    table = source_plan.homogenize(delivered)
    accepted = pc.is_null(table["reason"]).combine_chunks()
    stations = table.select(["longitude", "latitude"]).filter(accepted)
    keys = pa.array(tile_keys(floats(stations, "longitude"), floats(stations, "latitude")), pa.int64())
    tiles = pc.replace_with_mask(pa.nulls(len(table), pa.int64()), accepted, keys)
    return table.append_column("tile", tiles)


@dataclass(frozen=True)
class Ingest:
    """Takes the numbers of chunks."""

    chunks: list[tuple[SourcePlan, Any]]
    homogenize: bool

    def __call__(self, table: pa.Table) -> Iterator[pa.Table]:
        for number in _task_ids(table):
            source_plan, chunk = self.chunks[number]
            delivered = conform(source_plan.ingest(chunk), DELIVERED)
            yield _tiled(source_plan, delivered) if self.homogenize else delivered


@dataclass(frozen=True)
class Homogenize:
    """Takes the numbers of the files that `--stage ingest` stored."""

    parts: list[tuple[SourcePlan, StoragePath]]

    def __call__(self, table: pa.Table) -> Iterator[pa.Table]:
        for number in _task_ids(table):
            source_plan, part = self.parts[number]
            for delivered in read_groups(part):
                yield _tiled(source_plan, conform(delivered, DELIVERED))


@dataclass(frozen=True)
class BuildTiles:
    """Takes the numbers of tasks, and writes into the tile store."""

    corrector: Corrector
    tasks: list[Any]

    def __call__(self, table: pa.Table) -> Iterable[pa.Table]:
        for number in _task_ids(table):
            self.corrector.build(self.tasks[number])
        return ()


@dataclass(frozen=True)
class PackPartitions:
    """Takes the numbers of homogenized files, and gives their stations packed by partition."""

    parts: list[StoragePath]
    ends: Array

    def __call__(self, table: pa.Table) -> Iterator[pa.Table]:
        for number in _task_ids(table):
            for homogenized in read_groups(self.parts[number]):
                yield from partitioning.pack(homogenized, self.ends)


def release_worker_memory(_: pa.Table) -> Iterable[pa.Table]:
    release_memory()
    return ()


@dataclass
class WithTiles:
    """A worker keeps this object and its tiles between tasks."""

    corrector: Corrector
    coarse_tiles: dict[Any, Any]

    def ready_corrector(self) -> Corrector:
        if self.coarse_tiles:
            self.corrector.use_broadcast_tiles(self.coarse_tiles)
            self.coarse_tiles = {}
        return self.corrector


class Correct(WithTiles):
    """Takes the packed stations of a partition."""

    def __call__(self, table: pa.Table) -> Iterator[pa.Table]:
        for stations in partitioning.unpack(table):
            yield self.ready_corrector().correct(stations)


@dataclass
class CorrectNodes(WithTiles):
    """Takes the numbers of files of places, and gives the name of each one's file of corrections."""

    parts: list[StoragePath]
    folder: StoragePath

    def __call__(self, table: pa.Table) -> Iterator[pa.Table]:
        for number in _task_ids(table):
            pieces = read_part(self.parts[number]).to_batches(_NODES_AT_ONCE)
            corrected = [self.ready_corrector().on_surface(pa.table(piece)) for piece in pieces]
            name = part_name(number)
            write_part(pa.concat_tables(corrected), self.folder / name)
            yield pa.table({"number": pa.array([number], pa.int32()), "name": [name]})
