"""Small synthetic deliveries, and the way through the intake that every test takes."""

import pickle

import numpy as np
import pyarrow as pa
import rasterio
from affine import Affine

from isogal.project.loading import validate_project
from isogal.stages.homogenize.source import plan_source, split_rejected

HEADER = ["station_id", "longitude", "latitude", "physical_height", "gravity"]
ROWS = [
    ["007", "13.25", "47.5", "1234.5", "980512.34"],
    ["A 2", "13.125", "47.625", "488.759", "980701.5"],
    ["3", "-0.5", "47.75", "12", "980850.25"],
]
VALUES = [[row[0], *map(float, row[1:])] for row in ROWS]


def text_of(rows, separator=",", end="\n"):
    return "".join(separator.join(row) + end for row in rows)


def project_of(folder, top=None, **source):
    keys = {"name": "test", "dem": [{"path": "dem.tif"}], "reduction": {"heights": "physical"}} | (top or {})
    defaults = {} if "preset" in source else {"country": "XX", "crs": "EPSG:4326"}
    source = {"name": "one", "path": "stations.csv"} | defaults | source
    return validate_project(
        keys | {"source": [{k: v for k, v in source.items() if v is not None}]}, str(folder), "test"
    )


def run_intake(project):
    intake = pickle.loads(pickle.dumps(plan_source(project, project.source[0])))
    table = pa.concat_tables(intake.homogenize(intake.ingest(chunk)) for chunk in intake.chunks)
    return *(part.to_pylist() for part in split_rejected(table)), intake.description


def take(folder, content=None, top=None, **source):
    """Stations, rejected rows and the description of one file."""
    if content is not None:
        (folder / source.get("path", "stations.csv")).write_bytes(
            content.encode() if isinstance(content, str) else content
        )
    return run_intake(project_of(folder, top, **source))


def values_of(stations):
    return [[station[name] for name in HEADER] for station in stations]


def write_grid(path, values, west=0.0, north=60.0, step=10.0, crs="EPSG:4326"):
    """A GeoTIFF whose first pixel is centred on `west`, `north`."""
    values = np.asarray(values, float)
    transform = Affine(step, 0, west - step / 2, 0, -step, north + step / 2)
    with rasterio.open(path, "w", "GTiff", *values.shape[::-1], 1, crs, transform, "float64", np.nan) as file:
        file.write(values, 1)
