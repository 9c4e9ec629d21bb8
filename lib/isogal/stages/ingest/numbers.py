"""Numbers and angles as people write them."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from isogal.base.arrays import Array
from isogal.stages.ingest.reader import Reasons, as_text, to_mask

NO_VALUE = frozenset(("", "-", "--", "–", "*", "?", ".", "na", "n/a", "#n/a", "n.a.", "nan", "none", "null", "\\n"))
HEMISPHERES = {"latitude": "NS", "longitude": "EW"}

_PLAIN = r"^[+-]?(\d+MARK?\d*|MARK\d+)([eE][+-]?\d{1,3})?$"
# With one mark before exactly three digits, as in 1,234, the mark may be either a decimal or a thousands mark.
_EITHER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
_GROUPED = r"[+-]?[1-9]\d{0,2}(?:GROUP\d{3})+(?:MARK\d*)?"
_GROUPED_FORMS = {
    mark: re.compile(_GROUPED.replace("GROUP", f"[{other} ']").replace("MARK", re.escape(mark)))
    for mark, other in ((".", ","), (",", "."))
}
_UNGROUPED = re.compile(_PLAIN.replace("MARK", "[.,]").replace("eE", "eEdD"))
_PLAIN_CHARACTERS = str.maketrans(
    {chr(0xFF01 + code): chr(0x21 + code) for code in range(94)}
    | dict.fromkeys("\u00a0\u202f\u2009", " ")
    | dict.fromkeys("−–", "-")
    | dict.fromkeys("’′´‘`", "'")
    | dict.fromkeys("″”“", '"')
    | dict.fromkeys("º˚", "°")
)
_PART = r"(\d+(?:[.,]\d*)?)"
_SEXAGESIMAL = re.compile(
    rf"([NSEW]?)\s*([+-]?)\s*{_PART}(?:(?:\s*[°d:]\s*|\s+){_PART}(?:(?:\s*[':]\s*|\s+){_PART})?)?"
    r"""\s*(?:°|"|''|')?\s*([NSEW]?)""",
    re.IGNORECASE,
)
_LETTERED = re.compile(r"(\d\s*d\s*\d+)\s*m\s*([\d.,]+)\s*s?")


@dataclass(frozen=True)
class NumberFormat:
    """How a column writes numbers."""

    decimal: str = "."
    # Whether the other mark is known to group thousands.
    grouped: bool = False
    missing: Collection[float | str] = ()
    implied_decimals: int = 0


@lru_cache(maxsize=8192)
def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number or an angle in any spelling."""
    cell = cell if cell.isascii() else cell.translate(_PLAIN_CHARACTERS)
    forms = (_UNGROUPED, *_GROUPED_FORMS.values())
    if any(form.fullmatch(cell) for form in forms):
        return True
    # S12 is more often a station than a latitude.
    return bool(_SEXAGESIMAL.fullmatch(_LETTERED.sub(r"\1'\2", cell))) and not re.fullmatch(r"[A-Za-z]\d+", cell)


def count_marks(cells: pa.Array) -> dict[str, int]:
    """How many cells prove a decimal point, a decimal comma or grouped thousands; and how many read like 1,234."""
    if not pa.types.is_string(cells.type):
        return {}
    either = pc.match_substring_regex(cells, f"^{_EITHER}$")
    clear = cells.filter(pc.invert(either))
    patterns = {".": r"^[^.]*\.\d+[^.,]*$", ",": r"^[^,]*,\d+[^.,]*$", "grouped": r"\d[.,]\d{3}[.,]\d"}
    counts = {name: int(to_mask(pc.match_substring_regex(clear, form)).sum()) for name, form in patterns.items()}
    return counts | {"either": int(to_mask(pc.match_substring(cells.filter(either), ",")).sum())}


def _number(text: str, number_format: NumberFormat) -> float:
    if re.fullmatch(_EITHER, text):
        if number_format.decimal in text:
            return float(text.replace(",", "."))
        if not number_format.grouped:
            raise ValueError("can be read with a decimal or a thousands mark; declare `decimal`")
    elif _UNGROUPED.fullmatch(text):
        return float(text.replace(",", ".").lower().replace("d", "e"))
    for mark in sorted(_GROUPED_FORMS, key=lambda mark: mark != number_format.decimal):
        if _GROUPED_FORMS[mark].fullmatch(text):
            return float(re.sub(rf"[^\d+\-{mark}]", "", text).replace(",", "."))
    raise ValueError("is not a number")


def _angle(text: str, field: str) -> float:
    """Degrees, with minutes and seconds if any, and a sign or a hemisphere."""
    found = _SEXAGESIMAL.fullmatch(_LETTERED.sub(r"\1'\2", text) if "m" in text else text)
    if not found:
        raise ValueError("is not a number")
    before, sign, *written, after = found.groups()
    parts = [float(part.replace(",", ".")) for part in written if part]
    hemisphere = (before + after).upper()
    if len(hemisphere) > 1 or (hemisphere and sign == "-"):
        raise ValueError("has two signs")
    if hemisphere not in HEMISPHERES[field]:
        raise ValueError("has the other axis's hemisphere; longitude and latitude look swapped")
    if any(part % 1 for part in parts[:-1]) or any(part > 60 for part in parts[1:]):
        raise ValueError("is not degrees, minutes and seconds")
    degrees = sum(part / 60**place for place, part in enumerate(parts))
    return -degrees if sign == "-" or hemisphere in ("S", "W") else degrees


def parse_cell(cell: str, field: str, number_format: NumberFormat) -> float:
    """NaN for no value. A ValueError says what is wrong with any other cell that is no number."""
    if cell.casefold() in NO_VALUE or cell in number_format.missing or not cell.strip("*"):
        return math.nan
    text = cell if cell.isascii() else cell.translate(_PLAIN_CHARACTERS)
    # An angle has no thousands, unless it is packed, and its "d" stands for degrees.
    if field in HEMISPHERES and not re.fullmatch(r"[+-]?[\d.,]+([eE][+-]?\d+|D[+-]\d+)?", text):
        return _angle(text, field)
    return _number(text, number_format)


def parse_column(cells: pa.Array, field: str, number_format: NumberFormat, reasons: Reasons) -> Array:
    """A column as float64 with NaN for no value. Rows whose cell is no number get a reason."""
    if number_format.implied_decimals:
        # The codes for no value are written without the point, like the cells.
        written = without_codes(as_text(cells), number_format.missing)
        cells = with_implied_decimals(written, number_format.implied_decimals)
        number_format = NumberFormat(".")
    if pa.types.is_string(cells.type):
        values = _parse_text(cells, field, number_format, reasons)
    else:
        values = np.array(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    reasons.add(np.isinf(values), f"{field} is infinite")
    codes = [code for code in number_format.missing if not isinstance(code, str)]
    if pa.types.is_float32(cells.type):
        codes = np.array(codes, np.float32).tolist()
    values[np.isin(values, codes) | np.isinf(values)] = np.nan
    return values


def _parse_text(cells: pa.Array, field: str, number_format: NumberFormat, reasons: Reasons) -> Array:
    """Arrow reads the usual spellings. What they leave goes through `parse_cell`, which decides what is right."""
    values = np.full(len(cells), np.nan)
    no_value = ["", *(code for code in number_format.missing if isinstance(code, str))]
    left = np.flatnonzero(cells.is_valid().to_numpy(False) & ~to_mask(pc.is_in(cells, pa.array(no_value))))
    for read in (_plain_numbers, _usual_angles if field in HEMISPHERES else _grouped_numbers):
        if len(left):
            values[left] = read(cells.take(left), field, number_format.decimal)
            left = left[np.isnan(values[left])]
    for row, cell in zip(left.tolist(), cells.take(left).to_pylist(), strict=True):
        try:
            values[row] = parse_cell(cell, field, number_format)
        except ValueError as error:
            reasons.add_one(row, f"{field} {error}: {cell[:40]!r}")
    return values


def _cast(cells: pa.Array, mark: str) -> Array:
    cells = pc.replace_substring(cells, ",", ".") if mark == "," else cells
    return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)


def _matching(cells: pa.Array, pattern: str) -> pa.Array:
    return pc.if_else(pc.match_substring_regex(cells, pattern), cells, None)


def _plain_numbers(cells: pa.Array, field: str, mark: str) -> Array:
    return _cast(_matching(cells, _PLAIN.replace("MARK", re.escape(mark))), mark)


def _grouped_numbers(cells: pa.Array, field: str, mark: str) -> Array:
    group = "[{} '\u00a0\u202f]".format("." if mark == "," else ",")
    grouped = _matching(cells, rf"^-?[1-9]\d{{0,2}}({group}\d{{3}})+{re.escape(mark)}\d+$")
    return _cast(pc.replace_substring_regex(grouped, group, ""), mark)


def _usual_angles(cells: pa.Array, field: str, mark: str) -> Array:
    north, south = tuple(HEMISPHERES[field])
    usual = _matching(cells, rf"""^-?\d+(° ?|[: ])[0-5]?\d(['′] ?|[: ])[0-5]?\d([.,]\d+)?["″]?( ?[{north}{south}])?$""")
    parts = pc.split_pattern_regex(pc.utf8_trim(usual, f'-"″ {north}{south}'), r"[°'′: ]+")
    degrees, minutes, seconds = (_cast(pc.list_element(parts, place), ",") for place in range(3))
    minus = to_mask(pc.starts_with(cells, "-"))
    lettered, southern = (
        to_mask(pc.match_substring_regex(cells, f"[{letters}]$")) for letters in (north + south, south)
    )
    sign = np.where(minus & lettered, np.nan, np.where(minus | southern, -1, 1))
    return sign * (degrees + minutes / 60 + seconds / 3600)


def without_codes(cells: pa.Array, codes: Collection[float | str]) -> pa.Array:
    """Text cells with null in place of these codes for no value. A number matches in any spelling."""
    numbers = [code for code in codes if not isinstance(code, str)]
    coded = to_mask(pc.is_in(cells, pa.array([code for code in codes if isinstance(code, str)], pa.string())))
    if numbers:
        coded |= np.isin(_plain_numbers(cells, "", "."), numbers)
    return pc.if_else(pa.array(coded), None, cells)


def with_implied_decimals(cells: pa.Array, decimals: int) -> pa.Array:
    """Text cells with a point before the last digits of their last number. As in Fortran, a written mark wins."""
    if not decimals:
        return cells
    parts = pc.extract_regex(cells, r"^(?P<head>[^.,]*[^\d.,]|)(?P<digits>\d+)(?P<tail>[^\d.,]*)$")
    head, digits, tail = (pc.struct_field(parts, name) for name in ("head", "digits", "tail"))
    digits = pc.utf8_lpad(digits, decimals + 1, "0")
    whole = pc.utf8_slice_codeunits(digits, 0, -decimals)
    fraction = pc.utf8_slice_codeunits(digits, -decimals)
    return pc.coalesce(pc.binary_join_element_wise(head, whole, ".", fraction, tail, ""), cells)


def with_zeros_for_gaps(cells: pa.Array) -> pa.Array:
    """Packed angles whose minutes or seconds are padded with spaces, as 47 512 is for 47° 05.12′."""
    gap = r"(\d) ( *\.?\d)"
    while to_mask(pc.match_substring_regex(cells, gap)).any():
        cells = pc.replace_substring_regex(cells, gap, r"\10\2")
    return cells


def unpack_angles(values: Array, form: str) -> tuple[Array, Array]:
    """Degrees from DDMM.mm, DDMMSS.ss or DD.MMSS, and which values cannot be of that form."""
    # Rounding keeps 47.30 from becoming 47° 29′ 99.99″.
    packed = np.round(np.abs(values) * {"DDMM.mm": 1, "DDMMSS.ss": 1, "DD.MMSS": 1e4}[form], 8)
    whole, seconds = (packed, np.zeros_like(packed)) if form == "DDMM.mm" else np.divmod(packed, 100)
    degrees, minutes = np.divmod(whole, 100)
    return np.copysign(degrees + minutes / 60 + seconds / 3600, values), (minutes > 60) | (seconds > 60)
