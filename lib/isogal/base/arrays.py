"""Array types, and conversions between Arrow columns (null) and NumPy arrays (NaN)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Array = NDArray[Any]


def floats(table: pa.Table, name: str) -> Array:
    """A column as a new float64 array, with NaN for null."""
    return np.array(table[name].cast(pa.float64()).to_numpy(zero_copy_only=False), dtype=np.float64)


def nullable(values: Array) -> pa.Array:
    """A float column with null for NaN and infinity, which Spark's comparisons would take for large numbers."""
    return pa.array(values, pa.float64(), mask=~np.isfinite(values))


def has_no_nan(values: Array) -> bool:
    """Whether there is no NaN, found without making a mask."""
    return not np.isnan(values.min(initial=0))


def nan_where_nan(values: Array | float, like: Array) -> Array:
    """`values`, with NaN wherever `like` has NaN."""
    return np.where(np.isnan(like), np.nan, values)


def equals(table: pa.Table, name: str, value: str) -> Array:
    """Which rows hold this text in a column."""
    return pc.fill_null(pc.equal(table[name], value), False).to_numpy(zero_copy_only=False)


def with_columns(table: pa.Table, columns: Mapping[str, Any]) -> pa.Table:
    """The table with these columns added or replaced."""
    for name, values in columns.items():
        if isinstance(values, np.ndarray):
            values = nullable(values) if values.dtype.kind == "f" else pa.array(values)
        if name in table.column_names:
            table = table.set_column(table.column_names.index(name), name, values)
        else:
            table = table.append_column(name, values)
    return table


def has_flag(table: pa.Table, *words: str) -> Array:
    """Which rows carry any of these flags."""
    flags = table["flags"].combine_chunks()
    found = pc.is_in(pc.list_flatten(flags), pa.array(words, pa.string())).to_numpy(zero_copy_only=False)
    rows = np.zeros(len(table), bool)
    rows[pc.list_parent_indices(flags).to_numpy()[found]] = True
    return rows


def with_flags(table: pa.Table, raised: Mapping[str, Array], cleared: Sequence[str] = ()) -> pa.Table:
    """The table with each flag set on exactly the rows of its mask. Other flags stay, unless `cleared`."""
    masks = dict(raised)
    if "flags" in table.column_names:
        present = pc.unique(pc.list_flatten(table["flags"])).to_pylist()
        masks |= {word: has_flag(table, word) for word in present if word not in raised and word not in cleared}
    words = sorted(masks)
    matrix = np.column_stack([masks[word] for word in words]) if words else np.zeros((len(table), 0), bool)
    offsets = np.concatenate([[0], np.cumsum(matrix.sum(axis=1))]).astype(np.int32)
    values = pa.array(words, pa.string()).take(pa.array(np.nonzero(matrix)[1]))
    return with_columns(table, {"flags": pa.ListArray.from_arrays(pa.array(offsets), values)})
