"""The text formats of the field: GRAVSOFT point lists, Geosoft XYZ and MGD77T."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from isogal.base.errors import InputError
from isogal.base.files import expand
from isogal.project.source import Source
from isogal.stages.ingest.headers import ColumnMap
from isogal.stages.ingest.reader import Piece, Rows, to_mask
from isogal.stages.ingest.text.chunks import read_range
from isogal.stages.ingest.text.reader import Text, TextReader, open_delimited
from isogal.stages.ingest.text.sniffing import Layout, comment_pattern
from isogal.stages.ingest.text.splitting import WHITESPACE

# GRAVSOFT writes 9999 for an unknown value.
GRAVSOFT_MISSING = (9999.0, 9999.9, 9999.99)

_GEOSOFT_LINE = r"^\s*(line|tie|base|test|trend|special|random)(\s+\S+|\d\S*)?\s*$"

# The data record of NOAA's MGD77T: 26 fields between tabs, of which those at the end are left out when empty.
_MGD77T_FIELDS = (
    "SURVEY_ID TIMEZONE DATE TIME LAT LON POS_TYPE NAV_QUALCO BAT_TTIME CORR_DEPTH BAT_CPCO BAT_TYPCO BAT_QUALCO "
    "MAG_TOT MAG_TOT2 MAG_RES MAG_RESSEN MAG_DICORR MAG_SDEPTH MAG_QUALCO GRA_OBS EOTVOS FREEAIR GRA_QUALCO "
    "LINEID POINTID"
)
_MGD77T_PLACES = {
    "station_id": "SURVEY_ID DATE TIME",
    "latitude": "LAT",
    "longitude": "LON",
    "water_depth": "CORR_DEPTH",
    "gravity": "GRA_OBS",
    "free_air_anomaly": "FREEAIR",
}
_MGD77T_HEADINGS = r"^SURVEY_ID\t|^[^\t]*\tMGD77T?\t"
_MGD77T_BAD = ("4", "5", "6")
# In the header record: G_RFSYS_CO, and its code for the Potsdam system.
_MGD77T_DATUM = 48
_MGD77T_POTSDAM = "2"


def dialect_of(text: Text) -> str:
    """The format that a text's name or first lines show."""
    head = text.head(300)
    if re.search(r"\.m77t(\.\w+)?$", text.stream.location, re.IGNORECASE) or re.match(
        r"SURVEY_ID\t(TIMEZONE|FORMAT_77)", head[0]
    ):
        return "mgd77t"
    has_lines = any(re.match(_GEOSOFT_LINE, line, re.IGNORECASE) for line in head)
    is_xyz = ".xyz" in text.stream.location.lower()[-8:]
    return (
        "geosoft"
        if (has_lines and head[0].startswith("/")) or (is_xyz and (has_lines or head[0].startswith("/")))
        else "text"
    )


def open_gravsoft(text: Text, source: Source) -> TextReader:
    """Number, latitude, longitude, height, and then the data, whose meaning the file does not state."""
    reader = open_delimited(text, source, WHITESPACE)
    placed: ColumnMap = {"station_id": (0,), "latitude": (1,), "longitude": (2,), "physical_height": (3,)}
    return replace(reader, format="gravsoft", placed=placed)


def open_geosoft(text: Text, source: Source) -> TextReader:
    """Channel names in a comment, a line that starts each survey line, and * for no value."""
    return replace(open_delimited(text, source), format="geosoft", markers=_GEOSOFT_LINE)


@dataclass(kw_only=True)
class Mgd77tReader(TextReader):
    def read(self, piece: Piece, columns: Collection[int], every: int = 1) -> Rows:
        codes = {name: self.names.index(name) for name in ("NAV_QUALCO", "GRA_QUALCO")}
        rows = super().read(piece, {*columns, *codes.values()}, every)
        for name, index in codes.items():
            rows.reasons.add(
                to_mask(pc.is_in(rows.cells[index], pa.array(_MGD77T_BAD))), f"{name} marks the record as bad"
            )
        return rows


def mgd77t_headers(location: str) -> list[str]:
    """The file of header records beside a file of data records, if there is one."""
    for suffix in (".h77t", ".H77T"):
        try:
            return expand(re.sub(r"\.m77t(\.\w+)?$|$", suffix, location, count=1, flags=re.IGNORECASE))
        except InputError:
            continue
    return []


def open_mgd77t(text: Text, source: Source) -> Mgd77tReader:
    location = text.stream.location
    names = _MGD77T_FIELDS.split()
    records = text.head(100)
    for header in mgd77t_headers(location):
        records += read_range(header, 0, 10**6).decode("latin-1").splitlines()
    codes = [record.split("\t")[_MGD77T_DATUM : _MGD77T_DATUM + 1] for record in records]
    if [_MGD77T_POTSDAM] in codes and "gravity_datum" not in source.model_fields_set:
        raise InputError(
            f"{location}: its header puts gravity on the Potsdam datum, 14 mGal above IGSN71. "
            f'Set gravity_datum = "Potsdam" in source {source.name!r}, or "IGSN71" if the header is wrong.'
        )
    return Mgd77tReader(
        location,
        "mgd77t",
        names,
        text.pieces,
        placed={field: tuple(map(names.index, parts.split())) for field, parts in _MGD77T_PLACES.items()},
        notes=text.notes,
        text=text,
        layout=Layout(names, None, 1, len(names), least_width=0, matches=0, data_rows=0),
        separator="\t",
        comment=comment_pattern(source),
        header=None,
        markers=_MGD77T_HEADINGS,
    )
