"""Telling a file's format from its content, and opening it."""

import re

from isogal.base.errors import InputError
from isogal.project.source import Source
from isogal.sources import dialects, tables, text, workbook
from isogal.sources.rows import Reader
from isogal.sources.streams import read_range

_SIGNATURES = {
    "parquet": rb"PAR1",
    "geopackage": rb"SQLite format 3",
    "excel": rb"\xd0\xcf\x11\xe0",
    "grid": rb"II[*+]\x00|MM\x00[*+]|CDF[\x01\x02\x05]|\x89HDF|DS(AA|BB|RB)|\s*(?i:ncols)\s+\d",
}
_TEXT_READERS = {
    "text": text.open_delimited,
    "fixed": text.open_fixed,
    "gravsoft": dialects.open_gravsoft,
    "geosoft": dialects.open_geosoft,
    "mgd77t": dialects.open_mgd77t,
}


def _binary_format(location: str, start: bytes) -> str | None:
    if start.startswith(b"PK\x03\x04") and workbook.is_workbook(location):
        return "excel"
    if location.lower().endswith((".gri", ".gdf")):
        return "grid"
    return next((name for name, signature in _SIGNATURES.items() if re.match(signature, start)), None)


def open_file(location: str, source: Source) -> Reader:
    """A reader that has understood the file's layout."""
    start = read_range(location, 0, 64)
    if not start:
        raise InputError(f"{location}: the file is empty. Ask for it again, or take it out of source {source.name!r}.")
    name = _binary_format(location, start) if source.format == "auto" else source.format
    if name == "grid":
        from isogal.sources.grids import open_grid

        return open_grid(location, source)
    binary = {"excel": workbook.open_workbook, "parquet": tables.open_parquet, "geopackage": tables.open_geopackage}
    if name in binary:
        return binary[name](location, source)
    content = text.open_text(location, source)
    return _TEXT_READERS[name or dialects.dialect_of(content)](content, source)  # type: ignore[operator]
