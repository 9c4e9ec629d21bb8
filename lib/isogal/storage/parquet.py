"""The Parquet files that the stages hand on."""

import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from isogal.storage.path import StoragePath


def read_part(part: StoragePath, columns: list[str] | None = None) -> pa.Table:
    with pq.ParquetFile(part.path, filesystem=part.system) as file:
        return file.read(columns, use_threads=False)


def read_groups(part: StoragePath) -> Iterator[pa.Table]:
    """The rows in the pieces in which they were written."""
    with pq.ParquetFile(part.path, filesystem=part.system) as file:
        for number in range(file.num_row_groups):
            yield file.read_row_group(number, use_threads=False)


def write_part(table: pa.Table, part: StoragePath) -> None:
    with _writer(part, table.schema) as writer:
        writer.write_table(table)


def source_folder(folder: StoragePath, number: int) -> StoragePath:
    """The folder of a source's files. It is named by number, because a source's name may be any text."""
    return folder / f"source-{number}"


def part_name(task: int) -> str:
    """Each attempt at a task has a name of its own, so one that failed or was repeated cannot spoil another."""
    return f"part-{task:06}-{uuid.uuid4().hex[:12]}.parquet"


def write_by_source(
    tables: Iterable[pa.Table], sources: Sequence[str], folder: StoragePath, task: int
) -> dict[int, str]:
    """Write one file for each source that has rows, and return its name under the source's number."""
    name = part_name(task)
    writers: dict[int, pq.ParquetWriter] = {}
    with ExitStack() as opened:
        for table in tables:
            for source in pc.unique(table["source"]).to_pylist():
                number = sources.index(source)
                if number not in writers:
                    writers[number] = opened.enter_context(_writer(source_folder(folder, number) / name, table.schema))
                writers[number].write_table(table.filter(pc.equal(table["source"], source)))
    return dict.fromkeys(writers, name)


def _writer(part: StoragePath, schema: pa.Schema) -> pq.ParquetWriter:
    part.make_parent()
    # Measured values hardly repeat, so only text columns get a dictionary.
    texts = [field.name for field in schema if pa.types.is_string(field.type)]
    return pq.ParquetWriter(part.path, schema, part.system, use_dictionary=texts, write_statistics=False)
