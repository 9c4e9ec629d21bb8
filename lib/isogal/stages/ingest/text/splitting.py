"""From lines to cells, with Arrow. Only lines with unusual quoting go through Python."""

import csv
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from isogal.base.arrays import Array
from isogal.stages.ingest.reader import to_mask
from isogal.stages.ingest.text.chunks import MAX_QUOTED_LINES

WHITESPACE = "whitespace"

_WORD = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+)', re.ASCII)


def split_line(line: str, separator: str) -> list[str]:
    """The trimmed cells of one line."""
    if separator == WHITESPACE:
        cells = [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]
    elif '"' not in line:
        cells = line.split(separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]


def _quoting(separator: str, inside: str) -> tuple[str, str]:
    """Patterns for a separator and for one complete cell."""
    mark = rf"\x{ord(separator):02x}" if separator.isascii() else separator
    return mark, rf'(?: *"{inside.format(mark)}" *| *[^" {mark}][^{mark}]*| *)'


def join_quoted(lines: pa.Array, separator: str) -> tuple[pa.Array, Array, Array]:
    """Join the lines that one quoted cell spans. Returns them, which lines start a row, and which never close."""
    starts = np.ones(len(lines), bool)
    unclosed = np.zeros(len(lines), bool)
    odd = np.flatnonzero(pc.count_substring(lines, '"').to_numpy() % 2)
    if separator == WHITESPACE or not len(odd):
        return lines, starts, unclosed
    mark, cell = _quoting(separator, '(?:[^"]|"")*')
    opens = to_mask(pc.match_substring_regex(lines.take(odd), rf'^(?:{cell}{mark})* *"(?:[^"]|"")*$'))
    complete = re.compile(rf"(?:{cell}{mark})*+{cell}")
    joined = {}
    for first, last, is_open in zip(odd, [*odd[1:], len(lines) + MAX_QUOTED_LINES], opens, strict=True):
        if not is_open or not starts[first]:
            continue
        parts = lines[first : last + 1].to_pylist() if last - first < MAX_QUOTED_LINES else []
        # Lines that look like stations are not joined, even between two stray quotes.
        width = len(split_line("\n".join(parts), separator))
        if complete.fullmatch("\n".join(parts)) and sum(
            part.count(separator) >= width - 1 for part in parts
        ) < 2 <= len(parts):
            joined[first] = "\n".join(parts)
            starts[first + 1 : last + 1] = False
        else:
            unclosed[first] = True
    replaced = np.isin(np.arange(len(lines)), list(joined))
    return pc.replace_with_mask(lines, pa.array(replaced), pa.array(joined.values(), pa.string())), starts, unclosed


class Cells:
    """The cells of many lines. Lines differ in width."""

    def __init__(self, lines: pa.Array, separator: str) -> None:
        by_hand = to_mask(pc.match_substring(lines, '"'))
        plain = lines
        if by_hand.any() and separator != WHITESPACE:
            mark = _quoting(separator, "")[0]
            cell = rf'(?: *"[^"{mark}]*" *|[^"{mark}]*)'
            by_hand &= ~to_mask(pc.match_substring_regex(lines, rf"^{cell}(?:{mark}{cell})*$"))
            plain = pc.replace_substring(lines, '"', "")
        if separator == WHITESPACE:
            lists = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(plain))
        else:
            lists = pc.split_pattern(plain, separator)
        if by_hand.any():
            split = [split_line(line, separator) for line in lines.filter(pa.array(by_hand)).to_pylist()]
            order = np.where(by_hand, len(lines) + np.cumsum(by_hand) - 1, np.arange(len(lines)))
            lists = pa.concat_arrays([lists, pa.array(split, lists.type)]).take(order)
        self._offsets = lists.offsets.to_numpy()
        self._values = lists.values
        self.widths: Array = np.diff(self._offsets)

    def column(self, index: int) -> pa.Array:
        """Trimmed, and null where a line is too short."""
        return pc.utf8_trim_whitespace(
            self._values.take(pa.array(self._offsets[:-1] + index, mask=self.widths <= index))
        )

    def spill_over(self, width: int) -> Array:
        """Which lines hold anything past this many cells."""
        if not (self.widths > width).any():
            return np.zeros(len(self.widths), bool)
        filled = np.append(0, np.cumsum(to_mask(pc.not_equal(pc.utf8_trim_whitespace(self._values), ""))))
        return filled[self._offsets[1:]] > filled[np.minimum(self._offsets[:-1] + width, self._offsets[1:])]
