"""The tables that callers have in memory, as Arrow."""

from typing import Any

import pandas as pd
import pyarrow as pa

from isogal.base.errors import InputError


def is_table(stations: Any) -> bool:
    return isinstance(stations, pd.DataFrame | pa.Table | pa.RecordBatch) or hasattr(
        type(stations), "__arrow_c_stream__"
    )


def as_arrow(stations: Any) -> pa.Table:
    """From pandas, from Arrow, or from any table that offers Arrow's stream interface, such as one of Polars."""
    if isinstance(stations, pd.DataFrame):
        table = _from_pandas(stations)
    elif is_table(stations):
        try:
            table = pa.table(stations)
        except (pa.ArrowException, TypeError, ValueError) as error:
            raise InputError(f"stations: this {type(stations).__name__} is no table of columns ({error}).") from error
    else:
        raise InputError(
            f"stations: a {type(stations).__name__} is not accepted. Give a pandas DataFrame, an Arrow table or a "
            "Spark DataFrame. A file goes under `path` in the project."
        )
    if not len(table):
        raise InputError("stations: the table has no rows. Give at least one station.")
    return table


def _from_pandas(frame: pd.DataFrame) -> pa.Table:
    """A named index, such as the stations' ids, becomes a column after the others."""
    columns = [(str(name), frame.iloc[:, position]) for position, name in enumerate(frame.columns)]
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    columns += [(str(name), frame.index.get_level_values(name).to_series()) for name in named]
    return pa.table([_column(values) for _, values in columns], names=[name for name, _ in columns])


def _column(values: pd.Series) -> pa.Array:
    """A column of mixed types becomes text, so that its cells are read one by one, as those of a file are."""
    try:
        column = pa.array(values, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):
        return pa.array([None if missing else str(value) for value, missing in zip(values, values.isna(), strict=True)])
    return column.dictionary_decode() if isinstance(column, pa.DictionaryArray) else column
