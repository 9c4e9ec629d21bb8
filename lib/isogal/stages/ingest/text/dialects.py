"""GRAVSOFT point lists and Geosoft XYZ."""

import re
from dataclasses import replace

from isogal.project.source import Source
from isogal.stages.ingest.headers import ColumnMap
from isogal.stages.ingest.text.reader import Text, TextReader, open_delimited
from isogal.stages.ingest.text.splitting import WHITESPACE

# GRAVSOFT writes 9999 for an unknown value.
GRAVSOFT_MISSING = (9999.0, 9999.9, 9999.99)

_GEOSOFT_LINE = r"^\s*(line|tie|base|test|trend|special|random)(\s+\S+|\d\S*)?\s*$"


def is_geosoft(text: Text, head: list[str]) -> bool:
    has_lines = any(re.match(_GEOSOFT_LINE, line, re.IGNORECASE) for line in head)
    is_xyz = ".xyz" in text.stream.location.lower()[-8:]
    return (has_lines and head[0].startswith("/")) or (is_xyz and (has_lines or head[0].startswith("/")))


def open_gravsoft(text: Text, source: Source) -> TextReader:
    """Number, latitude, longitude, height, and then the data, whose meaning the file does not state."""
    reader = open_delimited(text, source, WHITESPACE)
    placed: ColumnMap = {"station_id": (0,), "latitude": (1,), "longitude": (2,), "physical_height": (3,)}
    return replace(reader, format="gravsoft", placed=placed)


def open_geosoft(text: Text, source: Source) -> TextReader:
    """Channel names in a comment, a line that starts each survey line, and * for no value."""
    return replace(open_delimited(text, source), format="geosoft", markers=_GEOSOFT_LINE)
