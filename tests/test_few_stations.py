"""Every command, on 0, 1, 2, 3 and a dozen stations of each kind, gives the right numbers or a message."""

import csv

import numpy as np
import pytest

from isogal.physics.gravity import normal_gravity
from tests.terrain.worlds import flat

# The height of the ground, and that of the station.
KINDS = {"land": (500, 500), "airborne": (500, 1500), "marine": (-200, 0), "seafloor": (-200, -200)}
COUNTS = (0, 1, 2, 3, 12)


def write_project(folder, kind, count):
    ground, height = KINDS[kind]
    flat(folder / "dem.tif", ground)
    random = np.random.default_rng(count)
    longitude, latitude = 10 + 0.1 * random.random(count), 35 + 0.1 * random.random(count)
    gravity = normal_gravity(latitude, height) + 40 + 30 * (longitude - 10)
    rows = [f"S{n},{x},{y},{height},{g}" for n, (x, y, g) in enumerate(zip(longitude, latitude, gravity, strict=True))]
    (folder / "a.csv").write_text("\n".join(["station_id,longitude,latitude,physical_height,gravity", *rows, ""]))
    (folder / "project.toml").write_text(
        'name = "few"\nreduction = { heights = "physical" }\ndem = [{ path = "dem.tif" }]\n'
        'bathymetry = [{ path = "dem.tif" }]\nreport = { figures = [] }\nstorage = { format = "parquet" }\n'
        f'[[source]]\nname = "a"\ncountry = "XX"\npath = "a.csv"\ncrs = "EPSG:4326"\nkind = "{kind}"\n'
    )
    return folder / "project.toml"


def anomalies(path):
    with path.open(encoding="utf-8-sig") as file:
        return [float(row["complete_bouguer_anomaly"]) for row in csv.DictReader(file)]


@pytest.mark.parametrize("count", COUNTS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_the_commands_without_spark(tmp_path, command, kind, count):
    project = write_project(tmp_path, kind, count)
    calls = [
        ("check",),
        ("reduce", "--out", tmp_path / "reduced.csv"),
        ("reproduce", "--recipe", "isogal", "--out", tmp_path / "old.csv"),
        ("validate",),
        ("compare-methods", "--reduction", "bouguer", "--method", "auto", "--method", "spherical"),
        ("fetch",),
    ]
    found = {name: command(name, project, *rest) for name, *rest in calls}
    if not count:
        del found["fetch"]
        assert {(status, "no rows" in message) for status, _, message in found.values()} == {(2, True)}
        return
    assert {name: message for name, (status, _, message) in found.items() if status} == {}
    assert len(anomalies(tmp_path / "reduced.csv")) == count
    assert anomalies(tmp_path / "old.csv") == pytest.approx(anomalies(tmp_path / "reduced.csv"), abs=1e-3)
    assert command("init", tmp_path / "new", tmp_path / "a.csv")[0] == 0


@pytest.mark.slow
@pytest.mark.spark
@pytest.mark.parametrize("count", COUNTS[1:])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.outside_ci
def test_a_run_and_the_commands_on_its_output(tmp_path, command, spark, kind, count):
    project = write_project(tmp_path, kind, count)
    calls = [
        ("run", project),
        ("reduce", project, "--out", tmp_path / "reduced.csv"),
        ("export", project, tmp_path / "exported.csv"),
        ("explain", project, "S0"),
        ("history", project),
        ("sql", project, "SELECT count(*) FROM stations"),
        ("compare", project, "--first", "a", "--to", tmp_path / "comparison"),
        ("redensity", tmp_path / "out/products/grid.nc", "--density", "2400", "--out", tmp_path / "lighter"),
        ("maintain", project),
    ]
    found = {call[0]: command(*call) for call in calls}
    assert {name: message for name, (status, _, message) in found.items() if status} == {}
    assert anomalies(tmp_path / "exported.csv") == pytest.approx(anomalies(tmp_path / "reduced.csv"), abs=1e-6)
    assert found["sql"][1].split()[-1] == str(count)
