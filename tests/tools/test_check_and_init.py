import numpy as np
import pytest

from tests.stages.ingest.deliveries import HEADER, text_of, write_grid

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


def test_check_says_what_would_be_fetched_and_fetches_nothing(command, tmp_path):
    (tmp_path / "stations.csv").write_text(survey(500))
    assert command("init", tmp_path, tmp_path / "stations.csv")[0] == 0
    status, out, _ = command("check", tmp_path)
    assert status == 0 and "4 stations" in out and "H − DEM" not in out
    for name in ("copernicus-30", "copernicus-90", "etopo-2022", "us_nga_egm08_25.tif"):
        assert any(line.split()[:1] == ["Public"] and name in line for line in out.splitlines())


def test_check_warns_that_confidential_products_are_not_public(command, folder):
    assert "not safe to publish" in check(command, folder, survey(500), "confidential = true")[1]
