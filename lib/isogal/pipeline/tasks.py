"""What runs on executors: Arrow batches in, Arrow batches out. The work itself knows nothing of Spark."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from isogal.base.arrays import floats
from isogal.columns import HOMOGENIZED, REDUCED, Column, conform
from isogal.columns.observation import DELIVERED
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
    """Takes the rows that `--stage ingest` stored."""

    intakes: dict[str, Intake]

    def __call__(self, table: pa.Table) -> Iterator[pa.Table]:
        for name in pc.unique(table["source"]).to_pylist():
            yield _tiled(self.intakes[name], conform(table.filter(pc.field("source") == name), DELIVERED))


@dataclass(frozen=True)
class BuildTiles:
    """Takes the numbers of tasks, and writes into the tile store."""

    corrector: Corrector
    tasks: list[Any]

    def __call__(self, table: pa.Table) -> Iterable[pa.Table]:
        for number in _numbers(table):
            self.corrector.build(self.tasks[number])
        return ()


@dataclass
class Correct:
    """Takes stations in the order of their tiles. A worker keeps this object, and so its tiles, between tasks."""

    corrector: Corrector
    coarse_tiles: dict[Any, Any]

    def __call__(self, table: pa.Table) -> Iterator[pa.Table]:
        if self.coarse_tiles:
            self.corrector.adopt(self.coarse_tiles)
            self.coarse_tiles = {}
        yield conform(self.corrector(conform(table, HOMOGENIZED)), REDUCED)
