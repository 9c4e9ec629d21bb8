"""The project file that `isogal init` writes."""

import json
import os
from pathlib import Path
from typing import Any

from isogal.tools.propose_source import Proposal

_PROJECT = """\
# Paths are relative to this file, and may be globs. `isogal check` shows how everything was understood.
name = {name}
# frame = "EPSG:4258"           # of the results; default EPSG:4326

# CHECK: geoid grids; at each place the first with data is used. With none, remove this line and
# set heights = "physical" below.
geoid = ["geoid.tif"]

[reduction]
heights = "ellipsoidal"         # or "physical"
density = 2670                  # kg/m³, or the path of a raster
radius = 166735                 # metres

# CHECK: terrain models, the finest first. Together they must reach `radius` beyond every station.
[[dem]]
path = "dem/*.tif"

# [[bathymetry]]                # if the sea is within `radius`
# path = "gebco.nc"

{sources}
[quality]
max_height_residual = 50        # metres between a station and the DEM

[grid]
# spacing = "2 km"              # or "500 m", "30 arcsec"; default: from the stations
# region = [2, 23, 41, 51]      # west, east, south, north
"""

_EXAMPLE = """\
# CHECK: one [[source]] for each delivery. `isogal init FILE` proposes one.
[[source]]
name = "survey"
country = "XX"
path = "stations.csv"
crs = "EPSG:4326"               # or a national system by name: preset = "CH-LV03"
# A header that has the field's name needs no entry. A number is a position, counted from 1.
# columns = { station_id = "Nr", longitude = "lon", latitude = "lat", physical_height = "H", gravity = "g" }
# units = { gravity = "µGal", height = "ft" }
# gravity_datum = "Potsdam"     # default: IGSN71
# sigma = 0.1                   # mGal
"""


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(entry)}" for key, entry in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def source_text(proposal: Proposal, folder: Path, earlier: list[Proposal]) -> str:
    path = Path(proposal.keys["path"])
    keys = proposal.keys | {"path": Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()}
    if path.is_absolute() and keys["path"].startswith("../.."):
        keys["path"] = path.as_posix()
    if any(other.keys["name"] == keys["name"] for other in earlier):
        keys["name"] += f" ({len(earlier) + 1})"
    doubts = [*(["give the country's code"] if keys["country"] == "XX" else []), *proposal.doubts]
    lines = [f"# CHECK: {doubt}." for doubt in doubts]
    lines += ["[[source]]", *(f"{key} = {_toml(value)}" for key, value in keys.items())]
    return "\n".join([*lines, '# gravity_datum = "Potsdam"     # for old surveys; default: IGSN71', ""])


def project_text(name: str, sources: list[str]) -> str:
    return _PROJECT.format(name=_toml(name), sources="\n".join(sources) or _EXAMPLE)
