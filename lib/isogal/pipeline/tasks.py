"""What runs on executors: a partition in, Arrow tables out. The work itself knows nothing of Spark."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from isogal.base.arrays import Array, floats
from isogal.columns import Column, conform
from isogal.columns.observation import DELIVERED
from isogal.pipeline import shares
from isogal.pipeline.parts import read_groups
from isogal.pipeline.place import Place
from isogal.reduction.correct import Corrector, tile_keys
from isogal.reduction.intake import INTAKE, Intake

TILED = (*INTAKE, Column("tile", "", "Spatial tile of a station; null for a rejected row", pa.int64()))


def _numbers(table: pa.Table) -> list[int]:
    return list(table["id"].to_pylist())


def _tiled(intake: Intake, delivered: pa.Table) -> pa.Table:
    table = intake.homogenize(delivered)
    accepted = pc.is_null(table["reason"]).combine_chunks()
    stations = table.select(["longitude", "latitude"]).filter(accepted)
    keys = pa.array(tile_keys(floats(stations, "longitude"), floats(stations, "latitude")), pa.int64())
    tiles = pc.replace_with_mask(pa.nulls(len(table), pa.int64()), accepted, keys)
    return table.append_column("tile", tiles)


@dataclass(frozen=True)
class Ingest:
    """Takes the numbers of chunks."""

    chunks: list[tuple[Intake, Any]]
    homogenize: bool

    def __call__(self, table: pa.Table) -> Iterator[pa.Table]:
        for number in _numbers(table):
            intake, chunk = self.chunks[number]
            delivered = conform(intake.ingest(chunk), DELIVERED)
            yield _tiled(intake, delivered) if self.homogenize else delivered


@dataclass(frozen=True)
class Homogenize:
    """Takes the numbers of the files that `--stage ingest` stored."""

    parts: list[tuple[Intake, Place]]

    def __call__(self, table: pa.Table) -> Iterator[pa.Table]:
        for number in _numbers(table):
            intake, part = self.parts[number]
            for delivered in read_groups(part):
                yield _tiled(intake, conform(delivered, DELIVERED))


@dataclass(frozen=True)
class BuildTiles:
    """Takes the numbers of tasks, and writes into the tile store."""

    corrector: Corrector
    tasks: list[Any]

    def __call__(self, table: pa.Table) -> Iterable[pa.Table]:
        for number in _numbers(table):
            self.corrector.build(self.tasks[number])
        return ()


@dataclass(frozen=True)
class Divide:
    """Takes the numbers of homogenized files, and gives their stations packed by share."""

    parts: list[Place]
    ends: Array

    def __call__(self, table: pa.Table) -> Iterator[pa.Table]:
        for number in _numbers(table):
            for homogenized in read_groups(self.parts[number]):
                yield from shares.pack(homogenized, self.ends)


@dataclass
class Correct:
    """Takes the packed stations of a share. A worker keeps this object, and so its tiles, between tasks."""

    corrector: Corrector
    coarse_tiles: dict[Any, Any]

    def __call__(self, table: pa.Table) -> Iterator[pa.Table]:
        if self.coarse_tiles:
            self.corrector.adopt(self.coarse_tiles)
            self.coarse_tiles = {}
        for stations in shares.unpack(table):
            yield self.corrector(stations)
