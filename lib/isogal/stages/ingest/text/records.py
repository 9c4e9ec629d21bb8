"""Text whose format names the fields of each line, and says where they lie and how they are written."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from isogal.project.source import Source
from isogal.stages.ingest.numbers import with_implied_decimals, without_codes
from isogal.stages.ingest.reader import Reasons, to_mask
from isogal.stages.ingest.text.reader import FixedReader, Text, TextReader
from isogal.stages.ingest.text.sniffing import Layout, comment_pattern
from isogal.stages.ingest.text.splitting import WHITESPACE


@dataclass(frozen=True)
class RecordField:
    name: str
    # Characters, counted from 1.
    first: int
    last: int
    unit: str = ""
    implied_decimals: int = 0
    no_value: tuple[float | str, ...] = ()
    description: str = ""
    is_text: bool = False

    @property
    def span(self) -> slice:
        return slice(self.first - 1, self.last)

    def read(self, cells: pa.Array) -> pa.Array:
        return with_implied_decimals(without_codes(cells, self.no_value), self.implied_decimals)


@dataclass(kw_only=True)
class FixedRecordReader(FixedReader):
    fields: Sequence[RecordField]

    def _cells(self, lines: pa.Array, columns: Collection[int], reasons: Reasons) -> dict[int, pa.Array]:
        cells = super()._cells(lines, columns, reasons)
        lengths = pc.utf8_length(pc.utf8_rtrim_whitespace(lines)).to_numpy()
        for index in columns:
            field = self.fields[index]
            # Numbers end at their field's last character, so one that ends sooner has lost digits.
            if field.implied_decimals:
                is_bare = ~to_mask(pc.match_substring(cells[index], "."))
                is_cut = (lengths >= field.first) & (lengths < field.last) & is_bare
                reasons.add(is_cut, f"the line ends inside {field.name}")
        return {index: self.fields[index].read(column) for index, column in cells.items()}


@dataclass(kw_only=True)
class DelimitedRecordReader(TextReader):
    fields: Sequence[RecordField]

    def _cells(self, lines: pa.Array, columns: Collection[int], reasons: Reasons) -> dict[int, pa.Array]:
        cells = super()._cells(lines, columns, reasons)
        return {index: self.fields[index].read(column) for index, column in cells.items()}


def known_layout(
    text: Text,
    source: Source,
    names: Sequence[str],
    places: Mapping[str, str],
    separator: str = WHITESPACE,
    least_width: int = 0,
) -> dict[str, Any]:
    """The fields of a TextReader for a file with no header. `places` gives each of our fields the format's names."""
    return {
        "location": text.stream.location,
        "names": list(names),
        "pieces": text.pieces,
        "placed": {field: tuple(map(names.index, parts.split())) for field, parts in places.items()},
        "notes": text.notes,
        "text": text,
        "layout": Layout(list(names), None, 1, len(names), least_width, matches=0, data_rows=0),
        "separator": separator,
        "comment": comment_pattern(source),
        "header": None,
    }


def fixed_layout(
    text: Text, source: Source, fields: Sequence[RecordField], places: Mapping[str, str]
) -> dict[str, Any]:
    """Those of a FixedRecordReader."""
    return known_layout(text, source, [field.name for field in fields], places) | {
        "unit_row": [field.unit for field in fields],
        "declares_units": True,
        "spans": [field.span for field in fields],
        "fields": fields,
    }
