"""Telling a file's format from its content, and opening it."""

import re

from isogal.base.errors import InputError
from isogal.project.source import Source
from isogal.stages.ingest import excel, parquet_geopackage
from isogal.stages.ingest.reader import Reader
from isogal.stages.ingest.text import dialects
from isogal.stages.ingest.text.chunks import read_range
from isogal.stages.ingest.text.reader import open_delimited, open_fixed, open_text

_SIGNATURES = {
    "parquet": rb"PAR1",
    "geopackage": rb"SQLite format 3",
    "excel": rb"\xd0\xcf\x11\xe0",
    "grid": rb"II[*+]\x00|MM\x00[*+]|CDF[\x01\x02\x05]|\x89HDF|DS(AA|BB|RB)|\s*(?i:ncols)\s+\d",
}
_TEXT_READERS = {
    "text": open_delimited,
    "fixed": open_fixed,
    "gravsoft": dialects.open_gravsoft,
    "geosoft": dialects.open_geosoft,
    "mgd77t": dialects.open_mgd77t,
}


def _binary_format(location: str, start: bytes) -> str | None:
    if start.startswith(b"PK\x03\x04") and excel.is_workbook(location):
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
        from isogal.stages.ingest.grid_nodes import open_grid

        return open_grid(location, source)
    binary = {
        "excel": excel.open_workbook,
        "parquet": parquet_geopackage.open_parquet,
        "geopackage": parquet_geopackage.open_geopackage,
    }
    if name in binary:
        return binary[name](location, source)
    content = open_text(location, source)
    return _TEXT_READERS[name or dialects.dialect_of(content)](content, source)  # type: ignore[operator]
