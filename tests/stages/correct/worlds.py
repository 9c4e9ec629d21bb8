"""Small synthetic projects, and the two real ones that the tests and the benchmarks share."""

import numpy as np
import pyarrow as pa
import rasterio
from affine import Affine

from isogal.base.arrays import floats, with_columns, with_flags
from isogal.columns import HOMOGENIZED, conform
from isogal.project import Project

SOURCE = {"name": "survey", "country": "XX", "path": "stations.csv", "crs": "EPSG:4326"}


def raster(path, values, region, step):
    """A GeoTIFF of a constant, or of a function of longitude and latitude."""
    west, east, south, north = region
    longitude, latitude = np.meshgrid(np.arange(west, east + step / 2, step), np.arange(north, south - step / 2, -step))
    data = values(longitude, latitude) if callable(values) else np.full(longitude.shape, float(values))
    place = {"crs": "EPSG:4326", "transform": Affine(step, 0, west - step / 2, 0, -step, north + step / 2)}
    with rasterio.open(path, "w", "GTiff", data.shape[1], data.shape[0], 1, dtype="float64", **place) as file:
        file.write(data, 1)
    return str(path)


def project_of(folder, dem, heights="physical", radius=30_000, **tables):
    keys = {"name": "synthetic", "dem": [{"path": dem}], "source": [SOURCE]}
    keys["reduction"] = {"heights": heights, "radius": radius, "near_station": "none"} | tables.pop("reduction", {})
    return Project.model_validate(keys | tables, context={"folder": folder})


def stations(longitude, latitude, height, gravity=980_000.0, kind="land", geoid=0.0, source="survey", sigma=0.1):
    longitude, latitude, height, gravity, geoid, sigma = (
        np.array(values, float).ravel()
        for values in np.broadcast_arrays(longitude, latitude, height, gravity, geoid, sigma)
    )
    count = len(height)
    texts = {"source": source, "country": "XX", "kind": kind, "file": "stations.csv"}
    table = pa.table({name: [text] * count for name, text in texts.items()})
    columns = {"station_id": [str(row) for row in range(count)], "line": np.arange(count) + 2}
    columns |= {"longitude": longitude, "latitude": latitude, "physical_height": height, "gravity": gravity}
    columns |= {"geoid_height": geoid, "ellipsoidal_height": height + geoid, "sigma": sigma}
    columns["station_id"] = pa.array(columns["station_id"])
    return conform(with_flags(with_columns(table, columns), {}), HOMOGENIZED)


def new_mexico(shared, **remove_restore):
    """GRAVSOFT's example with its settings. ETOPO1 stands in where the radius passes the edge of its DEM."""
    keys = {
        "name": "new-mexico",
        "reduction": {"heights": "physical", "radius": 99_000, "near_station": "blend", "near_radius": 1500},
        "dem": [{"path": "nmdtm"}, {"path": "../global/earth-topography-10arcmin.nc"}],
        "source": [
            SOURCE | {"path": "nmfa", "format": "gravsoft", "columns": {"free_air_anomaly": 5}, "recipe": "isogal"}
        ],
        "global_model": {"path": "../global/EGM96.gfc"},
        "remove_restore": {"reduction": "rtm", "reference_surface": "nmdtm30"} | remove_restore,
    }
    return Project.model_validate(keys, context={"folder": shared / "data/new-mexico"})


def against_gravsoft(shared, table):
    """Ours less GRAVSOFT's: the terrain effect at its interior stations, and the model at all. Then its result."""
    _, latitude, longitude, _, anomaly, less_model = np.loadtxt(shared / "data/new-mexico/nmfa-egm96.dat").T
    less_both = np.loadtxt(shared / "data/new-mexico/nmfa-egm96-tc.dat")[:, 5]
    interior = (latitude >= 32.5) & (latitude <= 34) & (longitude >= -106.85) & (longitude <= -106.15)
    terrain = floats(table, "rtm_effect") - (less_model - less_both)
    return terrain[interior], floats(table, "rtm_model_anomaly") - (anomaly - less_model), less_both
