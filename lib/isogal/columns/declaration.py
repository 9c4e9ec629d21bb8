"""How a column is declared, and what follows from the declaration."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import pyarrow as pa

WORDS = pa.list_(pa.string())


@dataclass(frozen=True)
class Column:
    name: str
    unit: str
    meaning: str
    type: pa.DataType = field(default_factory=pa.float64)
    # Null unless the project asks for it.
    optional: bool = False

    @property
    def comment(self) -> str:
        return f"{self.meaning} [{self.unit}]" if self.unit else self.meaning


def arrow_schema(columns: Iterable[Column]) -> pa.Schema:
    return pa.schema(pa.field(column.name, column.type, metadata={"comment": column.comment}) for column in columns)


def conform(table: pa.Table, columns: Iterable[Column]) -> pa.Table:
    """Exactly these columns, in their order and types. Those that the table lacks are null."""
    schema = arrow_schema(columns)
    present = set(table.column_names)
    arrays = [table[f.name].cast(f.type) if f.name in present else pa.nulls(len(table), f.type) for f in schema]
    return pa.Table.from_arrays(arrays, schema=schema)
