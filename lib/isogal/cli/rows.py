"""Rows on standard output, for people or for programs."""

import csv
import json
import re
import sys
from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from itertools import islice
from typing import Any

from isogal.base.text import printable

_MOST_ROWS_IN_A_TABLE = 1000


class RowFormat(StrEnum):
    table = "table"
    csv = "csv"


class ListSeparator(StrEnum):
    semicolon = "semicolon"
    # As in the files of `reduce` and `export`.
    space = "space"


def print_rows(
    names: Sequence[str],
    rows: Iterable[Sequence[Any]],
    form: RowFormat,
    separator: ListSeparator = ListSeparator.semicolon,
) -> None:
    """CSV has every row and every digit. A table is rounded, and cut short if it is long."""
    if form is RowFormat.csv:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(names)
        writer.writerows([_exact(value, separator) for value in row] for row in rows)
        return
    shown = list(islice(rows, _MOST_ROWS_IN_A_TABLE + 1))
    is_number = [any(_is_number(row[index]) for row in shown) for index in range(len(names))]
    lines = [[_readable(value, separator) for value in row] for row in (names, *shown[:_MOST_ROWS_IN_A_TABLE])]
    widths = [max(len(line[index]) for line in lines) for index in range(len(names))]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        cells = zip(line, widths, is_number, strict=True)
        print("  ".join(text.rjust(width) if right else text.ljust(width) for text, width, right in cells).rstrip())
    if len(shown) > _MOST_ROWS_IN_A_TABLE:
        print(f"Only the first {_MOST_ROWS_IN_A_TABLE} rows are shown. --format csv gives all.", file=sys.stderr)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def _exact(value: Any, separator: ListSeparator) -> str:
    if isinstance(value, list):
        items = [_exact(item, separator) for item in value]
        return " ".join(map(_as_word, items)) if separator is ListSeparator.space else ";".join(items)
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value)


def _as_word(text: str) -> str:
    """In quotes, if spaces alone would not set it apart."""
    return text if re.fullmatch(r'[^\s"]+', text) else json.dumps(text, ensure_ascii=False)


def _readable(value: Any, separator: ListSeparator) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M:%S}"
    # A delivered row may hold line ends and terminal codes.
    return printable(_exact(value, separator))
