"""`check`, `reduce` and `run` say the same of the same input, and their advice is true."""

import numpy as np
import pytest
from pyproj import Transformer

import isogal
from isogal.physics.gravity import normal_gravity
from isogal.project.terrain import Reduction
from tests.terrain.worlds import flat, write_raster

RANDOM = np.random.default_rng(3)
LONGITUDE, LATITUDE = RANDOM.uniform(13.1, 13.3, 40), RANDOM.uniform(47.1, 47.3, 40)


def relief(longitude, latitude):
    return 1200 + 500 * np.sin(190 * longitude) * np.cos(230 * latitude) + 200 * np.sin(61 * longitude + 470 * latitude)


HEIGHT = relief(LONGITUDE, LATITUDE)


@pytest.fixture(scope="module")
def dem(tmp_path_factory):
    longitude, latitude = np.meshgrid(13 + np.arange(481) / 1200, 47.4 - np.arange(481) / 1200)
    return write_raster(tmp_path_factory.mktemp("dem") / "dem.tif", relief(longitude, latitude), 13, 47.4, 1 / 1200)


@pytest.fixture
def project(tmp_path, dem):
    """Writes a project. Gravity is that at `true_height`, whatever the file says of its places and heights."""

    def write(
        height=HEIGHT, true_height=HEIGHT, place=None, crs="EPSG:4326", source="", more="", name="physical_height"
    ):
        place = place or {"longitude": LONGITUDE, "latitude": LATITUDE}
        columns = place | {name: height, "gravity": normal_gravity(LATITUDE, true_height) + 0.02 * HEIGHT}
        rows = np.column_stack([np.arange(40), *columns.values()])
        np.savetxt(
            tmp_path / "a.csv", rows, ["%d"] + ["%.6f"] * 4, ",", header=",".join(["station_id", *columns]), comments=""
        )
        flat(tmp_path / "geoid.tif", 45, centre=(13, 47))
        (tmp_path / "project.toml").write_text(
            f'name = "a"\ngeoid = "geoid.tif"\nreduction = {{ radius = "2 km" }}\n'
            f'dem = [{{ path = "{dem}" }}]\n{more}\n'
            f'[[source]]\nname = "a"\ncountry = "AT"\npath = "a.csv"\ncrs = "{crs}"\n{source}\n'
        )
        return tmp_path / "project.toml"

    return write


def said_by_check_and_reduce(command, path):
    return "".join(command("check", path)[1:]), command("reduce", path, "--out", path.with_name("out.csv"))[2]


def projected(code):
    return dict(
        zip(
            ("easting", "northing"),
            Transformer.from_crs(4326, code, always_xy=True).transform(LONGITUDE, LATITUDE),
            strict=True,
        )
    )


def test_sound_stations_get_no_warning(project, command):
    assert ["warning" in said.lower() for said in said_by_check_and_reduce(command, project())] == [False, False]


def test_heights_of_0_for_unknown_are_flagged_by_reduce_and_named_by_both(project, command):
    path = project(np.where(np.arange(40) % 20 == 1, 0, HEIGHT))
    for said in said_by_check_and_reduce(command, path):
        assert "5% of the heights miss the DEM by over 50 m" in said
    flags = isogal.reduce(path)["flags"].to_pylist()
    assert {row: words for row, words in enumerate(flags) if words} == {1: ["off_dem"], 21: ["off_dem"]}


CAUSES = {
    "feet": lambda: {"height": HEIGHT / 0.3048},
    "like metres": lambda: {"source": 'units = { height = "dm" }'},
    "ellipsoidal;": lambda: {"height": HEIGHT + 45},
    "look physical": lambda: {"name": "ellipsoidal_height"},
    "airborne": lambda: {"height": HEIGHT / 0.3048, "true_height": HEIGHT / 0.3048},
    "-200 m east and +130 m north": lambda: {
        "place": {"longitude": LONGITUDE + 200 / 75_600, "latitude": LATITUDE - 130 / 111_200}
    },
    "MGI / Austria Lambert": lambda: {"place": projected(31287), "crs": "EPSG:3416"},
    "no other unit": lambda: {"height": HEIGHT + RANDOM.normal(0, 150, 40)},
}


@pytest.mark.parametrize("cause", CAUSES)
@pytest.mark.slow
def test_the_advice_names_the_cause_and_no_other(project, command, cause):
    for said in said_by_check_and_reduce(command, project(**CAUSES[cause]())):
        assert [other for other in CAUSES if other in said] == [cause]


def test_land_stations_at_sea_are_not_blamed_on_their_unit(project, command, tmp_path):
    sea = flat(tmp_path / "sea.tif", -60, centre=(-5, 47))
    place = {"longitude": LONGITUDE - 18, "latitude": LATITUDE}
    path = project(
        HEIGHT, HEIGHT / 10, place, source='units = { height = "dm" }', more=f'bathymetry = [{{ path = "{sea}" }}]'
    )
    path.write_text(
        path.read_text().replace('geoid = "geoid.tif"', "").replace('"2 km"', '"2 km", heights = "physical"')
    )
    status, *said = command("check", path)
    assert (status, "lie at sea" in said[0], "look like" in said[0]) == (2, True, False)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ('quality = { reference_sources = ["b"] }', "there is no source 'b'"),
        ('quality = { keep = ["1"], drop = ["1"] }', "both list station '1'"),
        ('moho = { depth = "absent.tif", unit = "km" }', "absent.tif: no such file"),
        ('grid = { region = [13, 14, 47, 48], spacing = "1 m" }', "Set a wider spacing"),
        ('grid = { region = [13, 14, 47, 48], crs = "EPSG:4326" }', "is not projected"),
    ],
)
def test_a_mistake_in_the_settings_stops_every_command_before_any_work(project, command, more, words):
    path = project(more=more)
    for arguments in (["check"], ["reduce", "--out", path.with_name("out.csv")], ["run"]):
        status, _, message = command(arguments[0], path, *arguments[1:])
        assert (status, words in message) == (2, True)
    assert not path.with_name("out").joinpath("work").exists()


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("quality = { max_height_residual = 0.0001 }", "No station is left to grid (100% off_dem)"),
        ('grid = { spacing = "1 m" }', "Set a wider spacing"),
        ("grid = { region = [47, 48, 13, 14] }", "no node of (47.0, 48.0, 13.0, 14.0) is near a station"),
    ],
)
def test_check_refuses_what_would_stop_the_map_and_reduce_warns_of_it(project, command, more, words):
    path = project(more=more)
    found = [command("check", path), command("reduce", path, "--out", path.with_name("out.csv"))]
    assert [(status, words in message) for status, _, message in found] == [(2, True), (0, True)]


def test_check_refuses_a_geoid_that_ends_within_the_radius_as_reduce_does(project, command):
    path = project()
    path.write_text(path.read_text().replace("2 km", "6 km"))
    write_raster(path.with_name("geoid.tif"), np.full((3, 3), 45.0), 13.1, 47.3, 0.1)
    near_edge = np.where(np.arange(40) % 2, 13.11, 13.29)
    rows = np.loadtxt(path.with_name("a.csv"), str, delimiter=",")
    rows[1:, 1], rows[1:, 3] = near_edge, relief(near_edge, LATITUDE).round(2)
    np.savetxt(path.with_name("a.csv"), rows, "%s", ",")
    status, *said = command("check", path)
    assert (status, "the geoid ends within 6,000 m of about 100.0%" in "".join(said)) == (2, True)
    status, _, said = command("reduce", path, "--out", path.with_name("out.csv"))
    assert (status, "geoid.tif (geoid): no data" in said) == (2, True)


def test_stations_in_a_basin_that_others_see_flooded_are_named(project, command, tmp_path, dem):
    floor = np.full((41, 41), 100.0)
    floor[8:33, 8:33] = -80
    basin = write_raster(tmp_path / "basin.tif", floor, 13, 47.4, 0.01)
    path = project(np.full(40, -80.0), np.full(40, -80.0), more=f'bathymetry = [{{ path = "{basin}" }}]')
    path.write_text(path.read_text().replace(dem, basin))
    for said in said_by_check_and_reduce(command, path):
        assert "`land_mask`" in said


def test_a_small_number_in_quotes_is_suspect_too(caplog):
    assert Reduction(radius="167").radius == 167
    assert "radius = 167 is taken as metres" in caplog.text
