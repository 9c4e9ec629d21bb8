"""Partition columns: the values that folders such as kind=airborne/ give to all rows of a file."""

from collections.abc import Collection
from dataclasses import dataclass, fields
from itertools import takewhile
from urllib.parse import unquote

import pyarrow as pa

from isogal.stages.ingest.reader import Piece, Reader, Rows

_NULL = "__HIVE_DEFAULT_PARTITION__"


@dataclass(kw_only=True)
class PartitionReader(Reader):
    """A file's columns, and then its partition columns."""

    inner: Reader
    values: list[str | None]

    def read(self, piece: Piece, columns: Collection[int], every: int = 1) -> Rows:
        own = len(self.inner.names)
        rows = self.inner.read(piece, [index for index in columns if index < own], every)
        for index in columns:
            if index >= own:
                rows.cells[index] = pa.repeat(pa.scalar(self.values[index - own], pa.string()), len(rows.line))
        return rows


def with_partitions(reader: Reader) -> Reader:
    """The reader with a column for each KEY=VALUE folder directly above its file, unless the file has that column."""
    folders = takewhile(lambda name: "=" in name[1:], reversed(reader.location.split("/")[:-1]))
    pairs = (folder.split("=", 1) for folder in reversed(list(folders)))
    values = {unquote(key): None if value == _NULL else unquote(value) for key, value in pairs}
    values = {key: value for key, value in values.items() if key not in reader.names}
    if not values:
        return reader
    described = {field.name: getattr(reader, field.name) for field in fields(Reader)}
    # As a fact the values enter the fingerprints, which know a file only by its content.
    facts = reader.facts | {"partition": ", ".join(f"{key}={value}" for key, value in values.items())}
    described |= {"names": [*reader.names, *values], "facts": facts}
    return PartitionReader(**described, inner=reader, values=[*values.values()])
