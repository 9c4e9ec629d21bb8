"""Real stations, delivered in other ways, must give the same anomalies."""

import numpy as np
import pandas as pd
import pyproj
import pytest

import isogal
from isogal.project import load_project
from isogal.project.source import ANOMALIES, Source


@pytest.fixture(scope="module")
def clear_lake(shared):
    project = load_project(shared / "data/clear-lake")
    return project, isogal.reduce(project).to_pandas()


def reduce_as(project, folder, deliveries):
    sources = []
    for name, (table, keys) in deliveries.items():
        pd.DataFrame(table).to_csv(folder / f"{name}.csv", index=False, float_format="%.9f")
        sources.append(Source(name=name, country="US", path=folder / f"{name}.csv", **{"crs": "EPSG:4326"} | keys))
    return isogal.reduce(project.model_copy(update={"source": tuple(sources)})).to_pandas().groupby("source")


def test_clear_lake_delivered_in_four_ways(clear_lake, tmp_path):
    project, original = clear_lake
    table = original[["longitude", "latitude", "physical_height", "gravity"]]
    longitude, latitude, height, gravity = table.to_numpy().T
    old_latitude, old_longitude = pyproj.Transformer.from_pipeline("EPSG:1175").transform(
        latitude, longitude, direction="INVERSE"
    )
    easting, northing = pyproj.Transformer.from_crs(4267, 26742).transform(old_latitude, old_longitude)
    state_plane = {"easting": easting, "northing": northing, "physical_height": height, "gravity": gravity}
    sine = np.sin(np.radians(latitude)) ** 2
    free_air = gravity - 978031.846 * (1 + 0.005278895 * sine + 0.000023462 * sine**2) + 0.3086 * height
    deliveries = {
        "nad27": (state_plane, {"crs": "EPSG:26742", "operation": "EPSG:1175"}),
        "potsdam": (table.assign(gravity=gravity + 14), {"gravity_datum": "Potsdam"}),
        "feet": (table.assign(physical_height=height / 0.3048), {"units": {"height": "ft"}}),
        "grs67": (table.drop(columns="gravity").assign(free_air_anomaly=free_air), {"recipe": "GRS67"}),
    }
    results = dict(iter(reduce_as(project, tmp_path, deliveries)))
    assert results.keys() == deliveries.keys()
    for name, stations in results.items():
        largest = np.abs(stations[list(ANOMALIES)].to_numpy() - original[list(ANOMALIES)].to_numpy()).max()
        print(f"{name}: {largest:.4f} mGal")
        assert largest < 0.01, name


def test_the_published_complete_anomaly_is_undone_and_marked(clear_lake, shared, tmp_path):
    project, original = clear_lake
    published = pd.read_csv(shared / "data/clear-lake/stations.csv")
    table = original[["longitude", "latitude", "physical_height"]].assign(complete_bouguer_anomaly=published["CBA"])
    keys = {"recipe": {"normal_gravity": "GRS67", "free_air": "second-order", "bouguer": "cap"}}
    results = reduce_as(
        project, tmp_path, {"alone": (table, keys), "with": (table.assign(terrain_correction=published["TTC"]), keys)}
    )
    for name, stations in results:
        assert all(("terrain_not_redone" in flags) == (name == "alone") for flags in stations["flags"])
        assert np.median(np.abs(stations["gravity"].to_numpy() - published["OG"])) < 0.2


def test_an_old_recipe_reproduces_the_published_anomalies(command, shared, tmp_path):
    recipe = '{ normal_gravity = "GRS67", free_air = "second-order", bouguer = "cap" }'
    assert command("reproduce", shared / "data/clear-lake", "--recipe", recipe, "--out", tmp_path / "old.csv")[0] == 0
    old, published = pd.read_csv(tmp_path / "old.csv"), pd.read_csv(shared / "data/clear-lake/stations.csv")
    # The published file lacks some free-air anomalies. GRS80 in place of GRS67 would be 0.8 mGal off.
    assert np.nanmedian(np.abs(old["free_air_anomaly"] - published["FAA"])) < 0.15
    assert np.median(np.abs(old["complete_bouguer_anomaly"] - published["CBA"])) < 0.15


def test_svancaras_formula_runs_forward(command, clear_lake, shared, tmp_path):
    stations, out = clear_lake[1], tmp_path / "old.parquet"
    assert command("reproduce", shared / "data/clear-lake", "--recipe", "Svancara", "--out", out)[0] == 0
    sine, height = np.sin(np.radians(stations["latitude"])) ** 2, stations["physical_height"]
    normal = np.polyval([0.000004, 0.000714, 0.123445, 22.760576, 5163.074975, 978032.677137], sine)
    free_air = (0.308780 - 0.000439 * sine) * height - (7.265e-8 - 2.085e-10 * sine) * height**2
    masses = 0.0419251 * 2.67 * height + 0.00146471 * height - 3.534e-7 * height**2
    terrain = stations["terrain_correction"] + stations["bathymetric_correction"]
    expected = stations["gravity"] - normal + free_air - masses + terrain
    np.testing.assert_allclose(pd.read_parquet(out)["complete_bouguer_anomaly"], expected, atol=0.001, rtol=0)


@pytest.mark.parametrize(
    ("recipe", "message"),
    [("Svankara", "Svancara"), ("{ density = 2 ", "--recipe"), ("{ density = 2200 }", "normal_gravity")],
)
def test_a_wrong_recipe_is_explained(command, tmp_path, recipe, message):
    status, _, error = command("reproduce", tmp_path, "--recipe", recipe, "--out", tmp_path / "old.csv")
    assert status == 2 and message in error
