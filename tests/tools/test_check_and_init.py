from itertools import product

import numpy as np
import pytest

import isogal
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


def write_tiles_around_a_hole(folder, name, value):
    """Tiles of half a degree over 10 to 16.5 E, 44.5 to 49.5 N. That at 13.5 E, 48 N is absent."""
    for west, north in product(np.arange(10, 16.5, 0.5), np.arange(45, 50, 0.5)):
        if (west, north) != (13.5, 48.5):
            write_grid(
                folder / f"{name}-{west}-{north}.tif", np.full((50, 50), value), west + 0.005, north - 0.005, 0.01
            )


@pytest.mark.parametrize(("name", "value", "words"), [("dem", 500, "DEMs end"), ("geoid", 45, "geoid ends")])
def test_check_sees_an_absent_tile_between_the_stations_and_their_rim(command, folder, name, value, words):
    write_tiles_around_a_hole(folder, name, value)
    # The hole is 63 to 130 km from the first station, and 190 km from the second.
    (folder / "a.csv").write_text(survey(500, 1) + "far,12.4,46.45,500,980700\n")
    (folder / "project.toml").write_text(PROJECT.replace(f"{name}.tif", f"{name}-*.tif") + source("a"))
    assert f"the {words} within 166,735 m of about 50.0%" in command("check", folder)[1]
    flags = isogal.reduce(folder / "project.toml")["flags"].to_pylist()
    assert flags == [["incomplete_dem"], []]


@pytest.mark.parametrize(("reach", "is_short"), [("70 km", True), ("135 km", False)])
def test_check_knows_how_far_another_dem_fills_an_absent_tile(command, folder, reach, is_short):
    write_tiles_around_a_hole(folder, "dem", 500)
    (folder / "a.csv").write_text(survey(500, 1))
    dems = f'reach = "{reach}"\n[[dem]]\npath = "dem-*.tif"\n'
    (folder / "project.toml").write_text(PROJECT + dems + source("a"))
    status, out, _ = command("check", folder)
    assert (status, "the DEMs end" in out) == (2 * is_short, is_short)


@pytest.mark.parametrize("dem", ["dem.tif", "public:etopo-2022"])
@pytest.mark.parametrize(
    ("west", "keys", "status", "words"),
    [
        (12, 'unit = "km"', 0, None),
        (13.25, 'unit = "km"', 0, "moho.tif has no depth under about 50% of the grid"),
        (20, 'unit = "km"', 2, "moho.tif: has no depth under the grid"),
        (20, 'unit = "km"\n[grid]\nregion = [13, 21, 47, 48]', 0, "no depth under about 8"),
        (12, "", 2, "moho.tif: states no unit"),
    ],
)
def test_check_tries_the_moho(command, folder, dem, west, keys, status, words):
    write_grid(folder / "moho.tif", np.full((4, 4), 35), west=west, north=49, step=1)
    (folder / "a.csv").write_text(survey(500))
    moho = f'[moho]\ndepth = "moho.tif"\n{keys}\n'
    (folder / "project.toml").write_text(PROJECT.replace("dem.tif", dem) + source("a") + moho)
    found, out, error = command("check", folder)
    assert found == status
    assert words in out + error if words else "moho.tif" not in out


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
