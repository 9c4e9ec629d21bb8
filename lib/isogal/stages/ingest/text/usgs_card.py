"""The 80-column card of the USGS's gravity files."""

import re
from dataclasses import replace

from isogal.project.source import Source
from isogal.stages.ingest.text.reader import Text
from isogal.stages.ingest.text.records import FixedRecordReader, RecordField, fixed_layout

_FIELDS = (
    RecordField("station", 1, 8),
    RecordField("latitude_degrees", 9, 11),
    RecordField("latitude_minutes", 12, 15, "", 2),
    RecordField("longitude_degrees", 16, 19),
    RecordField("longitude_minutes", 20, 23, "", 2),
    RecordField("elevation", 24, 29, "ft", 1),
    RecordField("observed_gravity", 30, 36, "mGal", 2),
    RecordField("accuracy_codes", 37, 40),
    RecordField("free_air", 41, 46, "mGal", 2),
    RecordField("simple_bouguer", 47, 52, "mGal", 2),
    RecordField("inner_terrain", 53, 57, "mGal", 2),
    # The outer zones in Alaska's files and the total in California's, so it is placed as no field.
    RecordField("outer_or_total_terrain", 58, 62, "mGal", 2),
    RecordField("complete_bouguer", 64, 69, "mGal", 2),
    RecordField("isostatic", 70, 75, "mGal", 2),
)
_PLACES = {
    "station_id": "station",
    "latitude": "latitude_degrees latitude_minutes",
    "longitude": "longitude_degrees longitude_minutes",
    "physical_height": "elevation",
    "gravity": "observed_gravity",
    "free_air_anomaly": "free_air",
    "provider_bouguer_anomaly": "complete_bouguer",
}
_GRAVITY_CONSTANT = 900_000.0
_CARD = re.compile(
    r"[^\t,;]{8}[ +-][ \d-]\d[ 0-5][ \d]{2}\d[ \d+-]{3}\d[ 0-5][ \d]{2}\d[ \d-]{5}\d(7[5-9]|8[0-3])\d{5}"
)


def is_usgs_card(head: list[str]) -> bool:
    lines = [line for line in head if line.strip()]
    return sum(bool(_CARD.match(line)) for line in lines) > len(lines) / 2


def open_usgs_card(text: Text, source: Source) -> FixedRecordReader:
    layout = fixed_layout(text, source, _FIELDS, _PLACES)
    reader = FixedRecordReader(format="usgs-card", gravity_constant=_GRAVITY_CONSTANT, **layout)
    cards = [line for line in text.head(300) if _CARD.match(line)]
    if cards and not any(re.search("[+-]", card[15:19]) for card in cards) and not source.unit_of("longitude"):
        note = "its longitudes have no sign, and are read as east; for west, set units = { longitude = -1 }"
        return replace(reader, notes=[*reader.notes, note])
    return reader
