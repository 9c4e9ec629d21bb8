"""Columns and flags that ingest and homogenize give."""

import pyarrow as pa

from isogal.columns.declaration import Column

_SOURCE = Column("source", "", "Name of the source in the project file", pa.string())
_COUNTRY = Column("country", "", "Country of the source; the partition", pa.string())
_FILE = Column("file", "", "File that delivered the row", pa.string())
_LINE = Column("line", "", "Line or record of the file, counted from 1", pa.int64())

OBSERVATION = (
    _SOURCE,
    _COUNTRY,
    Column("station_id", "", "The provider's name for the station", pa.string()),
    Column("kind", "", "land, marine, airborne, or model for a point from a global model", pa.string()),
    _FILE,
    _LINE,
    Column("longitude", "degree", "Longitude in the project's frame, from -180 to 180"),
    Column("latitude", "degree", "Geodetic latitude in the project's frame"),
    Column("physical_height", "m", "H, above sea level"),
    Column("ellipsoidal_height", "m", "h, above GRS80"),
    Column("geoid_height", "m", "N = h - H"),
    Column("gravity", "mGal", "Observed gravity on the absolute datum"),
    Column("sigma", "mGal", "A priori standard deviation of gravity"),
    Column("water_depth", "m", "Depth under a ship, as delivered", optional=True),
)

REJECTED = (
    _SOURCE,
    _COUNTRY,
    _FILE,
    _LINE,
    Column("text", "", "The row as delivered", pa.string()),
    Column("reason", "", "Why the row is no station", pa.string()),
)

OBSERVATION_FLAGS = {
    "terrain_not_redone": "The source gave a complete Bouguer anomaly, whose terrain correction stands in for ours",
}
