"""An Arrow table in place of a source's files."""

from collections.abc import Collection
from dataclasses import dataclass

import pyarrow as pa

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.project.source import Source
from isogal.stages.ingest.parquet_geopackage import Records, TableReader, geoparquet_geometry, lines_of, table_layout
from isogal.stages.ingest.reader import Piece, Rows, pieces_of


@dataclass(kw_only=True)
class InMemoryReader(TableReader):
    table: pa.Table

    @property
    def files(self) -> list[str]:
        return []

    def needed_names(self, columns: Collection[int]) -> list[str]:
        names = list(self.own_names(columns).values())
        return [*names, self.geometry] if self.geometry and len(names) < len(columns) else names

    def fetch(self, piece: Piece, names: list[str], with_geometry: bool) -> Records:
        table = self.table[piece.start : piece.stop]
        return Records(table, table[self.geometry] if with_geometry else None, lines_of(piece))

    def read_batch(self, batch: pa.Table | pa.RecordBatch, lines: Array, columns: Collection[int]) -> Rows:
        """Rows that the table itself need not hold. Their columns are found by name."""
        table = pa.table(batch)
        names = self.needed_names(columns)
        if lacking := [name for name in names if name not in table.column_names]:
            raise InputError(f"{self.location}: some rows lack the column {lacking[0]!r}. Give all the same columns.")
        return self.rows_of(Records(table, table[self.geometry] if self.geometry in names else None, lines), columns)


def open_in_memory(table: pa.Table, name: str, source: Source) -> InMemoryReader:
    geometry, crs = geoparquet_geometry(table.schema.metadata)
    geometry = geometry if geometry in table.column_names else None
    layout = table_layout(table.column_names, bool(geometry), crs, source)
    return InMemoryReader(name, "table", pieces=pieces_of(len(table)), geometry=geometry, table=table, **layout)
