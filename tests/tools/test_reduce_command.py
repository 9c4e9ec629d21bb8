import csv

import numpy as np
import pyarrow.parquet as pq
import pytest
from pytest import approx

import isogal
from isogal.base.arrays import floats
from tests.terrain.worlds import flat

PROJECT = """name = "plateau"
[reduction]
heights = "physical"
zones = [250]
[[dem]]
path = "dem.tif"
[[source]]
name = "crew"
country = "XX"
path = "stations.csv"
crs = "EPSG:4326"
columns = { station_id = "Point", longitude = "Lon", latitude = "Lat", physical_height = "Elev", gravity = "g" }
"""
# 979,500 less normal gravity at 35° and 1,000 m, plus the atmosphere, less the cap.
ANOMALY = 979500 - 979425.193 + 0.779 - 113.080


@pytest.fixture
def folder(tmp_path, monkeypatch):
    flat(tmp_path / "dem.tif", 1000)
    rows = ["Point,Lon,Lat,Elev,g", "007,10.01,35,1000,979500", "b,10,35,1000,oops", "=1+1,10,35,1000,979500"]
    (tmp_path / "stations.csv").write_text("\n".join(rows))
    (tmp_path / "project.toml").write_text(PROJECT)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def read(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    "arguments", [["project.toml"], ["stations.csv", "--dem", "dem.tif", "--column", "gravity=g", "--crs", "EPSG:4326"]]
)
def test_every_row_ends_in_one_of_two_files(folder, command, arguments):
    status, output, _ = command("reduce", *arguments, "--out", "out.csv")
    assert (status, output) == (0, "3 rows read: 2 stations in out.csv, 1 rejected in out.rejected.csv\n")
    rows = read(folder / "out.csv")
    assert [row["station_id"] for row in rows] == ["007", "'=1+1"]
    assert float(rows[0]["complete_bouguer_anomaly"]) == approx(ANOMALY, abs=0.01)
    assert [row["line"] for row in read(folder / "out.rejected.csv")] == ["3"]


def test_parquet_equals_the_python_function(folder, command):
    assert command("reduce", "project.toml", "--out", "out.parquet")[0] == 0
    written, returned = pq.read_table("out.parquet"), isogal.reduce("project.toml")
    assert written["station_id"].to_pylist() == ["007", "=1+1"]
    assert written["complete_bouguer_anomaly"].equals(returned["complete_bouguer_anomaly"])
    assert floats(written, "terrain_correction_250_166735") == approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("project.toml --out out.xlsx", "End it in .csv or .parquet"),
        ("project.toml --out stations.csv", "would be overwritten"),
        ("project.toml --out a.csv --density 2000", "A project file takes keys"),
        ("stations.csv --out a.csv", "add --dem"),
        ("stations.csv --out a.csv --dem dem.tif --column g", "FIELD=HEADER"),
        ("stations.csv --out a.csv --dem dem.tif --density 2.67", "density"),
        ("stations.csv --out a.csv --dem dem.tif --radius 400000", "which would fit"),
        ("stations.csv --out a.csv --dem nowhere.tif", "nowhere.tif: no such file"),
    ],
)
def test_refusals(folder, command, arguments, message):
    status, _, errors = command("reduce", *arguments.split())
    assert status == 2
    assert message in errors
    assert not (folder / "a.csv").exists()


def test_reproduce_spares_its_input_and_tells_of_rejected_rows(folder, command):
    arguments = "reproduce", "project.toml", "--recipe", "GRS67", "--out"
    status, _, errors = command(*arguments, "stations.csv")
    assert status == 2 and "would be overwritten" in errors
    status, _, errors = command(*arguments, "old.csv")
    assert status == 0 and "Rows rejected: 1" in errors


def test_mass_correction_keeps_the_shape_and_the_gaps(folder):
    values = isogal.mass_correction(
        [[10, 10], [10, np.nan]], [[35, 35.1], [36, 35]], 1000, dem=["dem.tif"], density=1335
    )
    assert values == approx(np.array([[56.540, 56.540], [np.nan, np.nan]]), abs=1e-3, nan_ok=True)
    with pytest.raises(isogal.InputError, match="degrees"):
        isogal.mass_correction(600_000, 5_200_000, 1000, "dem.tif")


def test_clear_lake_agrees_with_the_published_anomalies(shared):
    stations = isogal.reduce(shared / "data/clear-lake/project.toml")
    published = [float(row["CBA"]) for row in read(shared / "data/clear-lake/stations.csv")]
    difference = floats(stations, "complete_bouguer_anomaly") - published
    assert np.median(np.abs(difference)) <= 0.15
    assert difference.std() <= 0.40
