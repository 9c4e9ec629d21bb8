import tomllib

import numpy as np
import pytest

from isogal import InputError
from isogal.tools.propose_source import propose, propose_source
from tests.stages.ingest.deliveries import HEADER, ROWS, text_of, write_grid

PROJECT = """\
name = "test"
geoid = "geoid.tif"
[[dem]]
path = "dem.tif"
"""


def source(name, more=""):
    return f'[[source]]\nname = "{name}"\ncountry = "AT"\npath = "{name}.csv"\ncrs = "EPSG:4326"\n{more}\n'


def survey(height, count=4):
    return text_of([HEADER, *([f"S{n}", f"13.{n + 1}", "47.5", str(height), "980700"] for n in range(count))])


@pytest.fixture
def folder(tmp_path):
    write_grid(tmp_path / "dem.tif", np.full((4, 4), 500))
    write_grid(tmp_path / "geoid.tif", np.full((4, 4), 45))
    return tmp_path


def check(command, folder, content, more=""):
    (folder / "a.csv").write_text(content)
    (folder / "project.toml").write_text(PROJECT + source("a", more))
    return command("check", folder / "project.toml")


def test_check_shows_what_it_understood(command, folder):
    status, out, _ = check(command, folder, survey(502) + "\x1b[2Jx,13,47,high,980700\n", 'gravity_datum = "Potsdam"')
    assert status == 0 and "Warning" not in out and "\x1b" not in out
    for part in (
        "5 read: 4 stations (4 land), 1 rejected",
        "a.csv, line 6: physical_height is not a number: 'high'",
        "S0,13.1,47.5,502,980700",
        "H 502.00 m, h 547.00 m, g 980686.000 mGal",
        "longitude 13.10000 to 13.40000",
        "median +2.0 m",
    ):
        assert part in out


@pytest.mark.parametrize(("height", "cause"), [(1640, "like feet"), (545, "look ellipsoidal"), (800, "miss the DEM")])
def test_check_names_the_likely_cause_of_wrong_heights(command, folder, height, cause):
    assert cause in check(command, folder, survey(height))[1]


def test_check_sees_a_dem_that_is_too_small(command, folder):
    write_grid(folder / "dem.tif", np.full((2, 2), 500), west=13, north=48, step=1)
    assert "the DEMs end within 166,735 m of about 100.0%" in check(command, folder, survey(500))[1]


def test_check_sees_sea_floor_without_bathymetry(command, folder):
    write_grid(folder / "dem.tif", np.full((4, 4), -2000))
    assert "list it under [[bathymetry]] too" in check(command, folder, survey(0))[1]


def test_check_warns_when_many_stations_would_be_excluded(command, folder):
    assert "20% of the heights miss the DEM" in check(command, folder, survey(502) + "x,13.2,47.4,600,980700\n")[1]


def test_check_goes_through_every_source_before_it_fails(command, folder):
    (folder / "b.csv").write_text(survey(500, 1) + "x,13,47,500,\n" * 2)
    (folder / "c.csv").write_text(survey(500))
    (folder / "project.toml").write_text(PROJECT + source("a") + source("b") + source("c"))
    status, out, error = command("check", folder)
    assert status == 2 and "4 stations" in out
    assert "a.csv: no such file" in error and "2 of 3 rows are rejected" in error and "b.csv, line 3" in error
    (folder / "project.toml").write_text(PROJECT + source("b", "max_rejected = 0.9"))
    assert command("check", folder)[0] == 0


def test_init_writes_a_project_that_checks_once_its_files_are_there(command, folder):
    assert command("init", folder)[0] == 0
    (folder / "dem").mkdir()
    (folder / "dem.tif").rename(folder / "dem/a.tif")
    (folder / "stations.csv").write_text(survey(500))
    assert command("check", folder)[0] == 0
    before = (folder / "project.toml").read_text()
    assert command("init", folder)[0] == 2
    assert "[[source]]" in command("init", folder, folder / "stations.csv")[1]
    assert (folder / "project.toml").read_text() == before


def test_init_proposes_a_source(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / 'a "b".csv').write_text("Nr;Rechtswert;Hochwert;Höhe;Schwere\n007;600000,5;200000,5;560,5;980,6\n")
    status, out, _ = command("init", 'a "b".csv', "--country", "CH")
    (written,) = tomllib.loads((tmp_path / "project.toml").read_text())["source"]
    assert status == 0 and tomllib.loads(out)["source"] == [written]
    assert written["columns"] == {
        "station_id": "Nr",
        "easting": "Rechtswert",
        "northing": "Hochwert",
        "physical_height": "Höhe",
        "gravity": "Schwere",
    }
    assert written["units"] == {"gravity": "Gal"} and "crs" not in written and "CH-LV03" in out


@pytest.mark.parametrize("order", [(0, 1, 2, 3, 4), (0, 2, 1, 4, 3)])
def test_gravity_tells_latitude_from_longitude_without_a_header(tmp_path, order):
    (tmp_path / "s.txt").write_text(text_of([[row[index] for index in order] for row in ROWS]))
    assert propose(str(tmp_path / "s.txt")).keys["columns"] == {HEADER[index]: n for n, index in enumerate(order, 1)}


def test_a_source_is_not_made_from_an_unnamed_anomaly(tmp_path):
    (tmp_path / "s.txt").write_text("1 47.5 13.25 500.0 612.34\n")
    with pytest.raises(InputError, match="no column holds observed gravity"):
        propose_source(str(tmp_path / "s.txt"))
    assert propose_source(str(tmp_path / "s.txt"), columns={"free_air_anomaly": 5}, crs=None).columns["latitude"] == 2
