"""`isogal.grid` against the grid stage of a run, and against the field of a point mass."""

import numpy as np
import pytest
import xarray as xr

import isogal
from isogal.project import load_project
from isogal.stages.correct.corrector import Corrector
from isogal.stages.correct.local import default_store
from isogal.stages.grid import compile_map
from tests.pipeline.world import World
from tests.public_data.conftest import downloads, mirror  # noqa: F401
from tests.public_data.mirror import hills
from tests.public_data.projects import GLO_30, write_project

DEPTH = 6000.0
DERIVED = {"vertical_derivative": True, "polynomial_degree": 1, "level": 3000}


def point_mass(longitude, latitude, height):
    """Gravity in mGal, and its downward derivative in mGal/km, of a mass under 10° E on the equator."""
    down = DEPTH + height
    squared = ((longitude - 10) * 111_319) ** 2 + (latitude * 110_574) ** 2 + down**2
    strength = 20 * DEPTH**2 / squared**1.5
    return strength * down, 1000 * strength * (3 * down**2 / squared - 1)


def survey(relief):
    east, north = np.random.default_rng(3).uniform(-0.2, 0.2, (2, 900))
    height = relief * (1 + np.sin(25 * east) * np.cos(20 * north))
    return {"longitude": 10 + east, "latitude": north, "height": height, "g": point_mass(10 + east, north, height)[0]}


@pytest.mark.parametrize(("relief", "crs"), [(0, None), (500, None), (500, "EPSG:32632")])
@pytest.mark.slow
def test_the_maps_of_a_point_mass(relief, crs):
    stations = survey(relief)
    if not relief:
        del stations["height"]
    maps = isogal.grid(stations, "1 km", field="g", derived=DERIVED, crs=crs, region=(9.9, 10.1, -0.1, 0.1))
    assert maps["g"].dims == (("y", "x") if crs else ("latitude", "longitude"))
    assert (maps["vertical_derivative"].units, maps.stations_used) == ("mGal/km", 900)
    places = maps["longitude"], maps["latitude"]
    height = relief * (1 + np.sin(25 * (places[0] - 10)) * np.cos(20 * places[1]))
    gravity, derivative = point_mass(*places, height)
    # The peaks are 20 mGal, 6.7 mGal/km and 8.9 mGal.
    for name, expected, tolerance in (
        ("height", height, 10),
        ("g", gravity, 0.2),
        ("vertical_derivative", derivative, 0.2),
        ("continued_to_level", point_mass(*places, 3000)[0], 0.2),
    ):
        assert float(np.abs(maps[name] - expected).max(skipna=False)) < tolerance, name


@pytest.mark.slow
def test_a_blunder_is_left_out_with_a_warning_unless_that_is_turned_off(caplog):
    stations = survey(0)
    stations["g"][5] += 40
    stations["longitude"][6] = np.nan
    stations["g"] = np.ma.masked_array(stations["g"], np.arange(900) == 7)
    assert isogal.grid(stations, field="g").stations_used == 897
    assert "2 of 899 stations are left out" in caplog.text
    assert "1 blunder" in caplog.text
    assert isogal.grid(stations, field="g", quality={"max_cv_residual": "none"}).stations_used == 898


def test_the_fill_in_of_a_run_is_not_taken_for_stations():
    stations = survey(0) | {"kind": np.where(np.arange(900) < 300, "land", "model")}
    assert isogal.grid(stations, "4 km", field="g").stations_used == 300


@pytest.mark.slow
def test_public_terrain_is_fetched_for_the_nodes_too(mirror, tmp_path):  # noqa: F811
    mirror.add_land(10.5, 46.5)
    path = write_project(tmp_path, GLO_30, AA=[(10.8 + 0.02 * step, 46.4 + 0.01 * step**2) for step in range(5)])
    maps = isogal.grid(
        isogal.reduce(path), "0.1 deg", project=path, region=(10.8, 11.2, 46.4, 46.6), max_distance="none"
    )
    assert np.abs(maps["physical_height"] - hills(maps["longitude"], maps["latitude"])).max(skipna=False) < 0.1
    assert maps["free_air_anomaly"].notnull().all()


@pytest.fixture(scope="module")
def reduced(tmp_path_factory):
    world = World(tmp_path_factory.mktemp("world"), stations=100)
    return world.project, isogal.reduce(world.project)


def grid_stage(path, stations, more):
    changed = path.with_name("changed.toml")
    changed.write_text(path.read_text().replace('spacing = "2 km"\n', f'spacing = "2 km"\n{more}\n'))
    project = load_project(changed)
    return compile_map(project, stations, Corrector(project, default_store())).grids[0]


def test_with_its_project_it_gives_the_grid_of_a_run(reduced):
    path, stations = reduced
    expected = grid_stage(path, stations, "[derived]\nvertical_derivative = true\npolynomial_degree = 1\nlevel = 3000")
    xr.testing.assert_allclose(isogal.grid(stations.to_pandas(), project=path, derived=DERIVED), expected, atol=1e-6)


def test_without_a_project_it_gives_the_anomaly_of_a_run_that_uses_no_heights(reduced, tmp_path):
    path, stations = reduced
    names = ["complete_bouguer_anomaly", "uncertainty"]
    found = isogal.grid(stations, "2 km", use_heights=False)
    xr.testing.assert_allclose(found, grid_stage(path, stations, "use_heights = false")[names], atol=1e-6)
    isogal.grid(stations, "2 km", derived=DERIVED).to_netcdf(tmp_path / "grid.nc")


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({}, "no column 'complete_bouguer_anomaly'. Name the column to grid with `field`"),
        ({"field": "g", "methd": "spline"}, "method"),
        ({"field": "g", "derived": {"field": "isostatic_residual"}}, r"needs the table \[isostasy\]"),
        ({"field": "g", "estimate_density": True}, "needs `project`"),
        ({"field": "g", "region": (50, 51, 0, 1), "spacing": "10 km"}, "no node is near a station"),
    ],
)
def test_what_cannot_be_gridded_is_refused(keywords, words):
    with pytest.raises(isogal.InputError, match=words):
        isogal.grid({name: values[:40] for name, values in survey(0).items()}, **keywords)
