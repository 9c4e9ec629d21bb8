"""From a name or a place to rows of the tables, and from a row back to its line as delivered."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds

from isogal.base.arrays import Array, floats
from isogal.base.errors import InputError
from isogal.base.progress import log
from isogal.physics.ellipsoid import cartesian
from isogal.project import Project
from isogal.stages.homogenize.source import plan_source
from isogal.stages.public_inputs import preview_public

Row = dict[str, Any]
_PLACE = re.compile(r"\s*([-+]?\d+\.?\d*)\s*,\s*([-+]?\d+\.?\d*)\s*")
_FILE_AND_LINE = re.compile(r"(.+):([0-9]{1,15})", re.DOTALL)
_MOST_MATCHES = 5


def distances(table: pa.Table, longitude: float, latitude: float) -> Array:
    points = cartesian(floats(table, "longitude"), floats(table, "latitude"))
    return np.linalg.norm(points - cartesian(longitude, latitude), axis=-1)


def nearest(stations: ds.Dataset, among: ds.Expression, longitude: float, latitude: float, count: int) -> list[Row]:
    """Nearest first, each with its `distance` in metres. The band of latitude widens until it must hold them."""
    for degrees in (0.02, 0.2, 2, 180):
        band = (ds.field("latitude") >= latitude - degrees) & (ds.field("latitude") <= latitude + degrees)
        table = stations.to_table(filter=among & band)
        away = distances(table, longitude, latitude)
        if np.sum(away < 100_000 * degrees) >= count:
            break
    return table.append_column("distance", pa.array(away)).take(np.argsort(away, kind="stable")[:count]).to_pylist()


def find(stations: ds.Dataset, rejected: ds.Dataset, wanted: str, source: str | None) -> list[Row]:
    """By id, else by FILE:LINE, else the nearest to LONGITUDE,LATITUDE. A rejected row has a `reason`."""
    among = ds.field("source") == source if source else ds.scalar(True)
    searches = [(stations, ds.field("station_id") == wanted)]
    if line := _FILE_AND_LINE.fullmatch(wanted):
        in_file = (ds.field("file") == line[1]) | pc.ends_with(ds.field("file"), f"/{line[1]}")
        searches += [(table, in_file & (ds.field("line") == int(line[2]))) for table in (stations, rejected)]
    for table, condition in searches:
        found = table.to_table(filter=among & condition).sort_by(
            [(key, "ascending") for key in ("source", "file", "line")]
        )
        if len(found) > _MOST_MATCHES:
            some = ", ".join(f"{row['file']}:{row['line']}" for row in found.slice(0, _MOST_MATCHES).to_pylist())
            raise InputError(f"{len(found):,} stations match {wanted!r}. Add --source, or name one, such as {some}.")
        if len(found):
            return found.to_pylist()
    place = _PLACE.fullmatch(wanted)
    if place and abs(float(place[2])) <= 90 and (rows := nearest(stations, among, float(place[1]), float(place[2]), 1)):
        return rows
    # A rejected row has no id, but its text may hold it.
    as_a_cell = rf"(^|[\s,;|\"]){re.escape(wanted)}($|[\s,;|\"])" if wanted.isprintable() else "$^"
    if rows := rejected.head(
        _MOST_MATCHES, filter=among & pc.match_substring_regex(ds.field("text"), as_a_cell)
    ).to_pylist():
        return rows
    raise InputError(f"No station {wanted!r}. Give its id as delivered, FILE:LINE, or LONGITUDE,LATITUDE.")


def as_delivered(project: Project, station: Row) -> Row | None:
    """The station's line, read again. None if the file or its description no longer gives this station."""
    source = next((source for source in project.source if source.name == station["source"]), None)
    if source is None:
        return None
    try:
        # Public geoids and datum grids are taken from the folder of downloads, and none is fetched.
        project = preview_public(project.model_copy(update={"source": (source,)})).project
        source_plan = plan_source(project, project.source[0], warn=False)
        for chunk in source_plan.chunks:
            if source_plan.delivery.files[chunk.file].name != station["file"]:
                continue
            row = source_plan.ingest(chunk).filter(ds.field("line") == station["line"])
            if len(row):
                return row.to_pylist()[0] if _is_same(source_plan.homogenize(row).to_pylist()[0], station) else None
    except (InputError, OSError) as error:
        log.debug("the station's line cannot be read again: %s", error)
    return None


def _is_same(now: Row, then: Row) -> bool:
    names = [
        "longitude",
        "latitude",
        "physical_height",
        *([] if "terrain_not_redone" in then["flags"] else ["gravity"]),
    ]
    numbers = np.array([[row[name] for name in names] for row in (now, then)], float)
    return now["station_id"] == then["station_id"] and np.allclose(
        numbers[0], numbers[1], rtol=0, atol=1e-6, equal_nan=True
    )
