"""The optional columns, through the corrector."""

import pickle
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import isogal
from isogal.base.arrays import floats
from isogal.columns import OPTIONAL
from isogal.physics.constants import GRAVITATIONAL_CONSTANT, MEAN_RADIUS
from isogal.physics.gravity import cap_attraction, normal_gravity
from isogal.project import Project
from isogal.stages.correct.corrector import Corrector
from isogal.stages.correct.local import reduce_project
from tests.geopotential.synthetic import kaula, write_gfc
from tests.stages.correct.worlds import against_gravsoft, new_mexico, project_of, raster, stations

PLATE = 2 * np.pi * GRAVITATIONAL_CONSTANT * 1e5
REGION = (6, 14, 42, 48)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("terms")
    write_gfc(folder / "model.gfc", kaula(360))
    raster(folder / "plateau.tif", 1000, REGION, 0.1)
    raster(folder / "geoid.tif", 40, REGION, 0.5)
    return folder


def correct(folder, table, dem="plateau.tif", **tables):
    return Corrector(project_of(folder, dem, **tables), folder / "store").correct(table)


def test_residual_terrain_matches_gravsoft(shared, tmp_path):
    table = reduce_project(new_mexico(shared), tmp_path)[0]
    terrain, model, theirs = against_gravsoft(shared, table)
    assert len(terrain) == 238 and terrain.std() < 0.25 and abs(terrain.mean()) < 0.1
    assert model.std() < 0.05
    assert floats(table, "free_air_anomaly").std() == pytest.approx(30.4, abs=0.05)
    assert floats(table, "rtm_anomaly").std() == pytest.approx(theirs.std(), abs=0.1)


@pytest.mark.parametrize(("centre", "heights"), [(10, "physical"), (180, "ellipsoidal")])
def test_the_reference_keeps_the_models_waves_and_no_shorter_ones(folder, centre, heights):
    def swell(longitude):
        return 1500 + 400 * np.sin(2 * np.pi * (longitude - centre) / 4)

    def ripple(latitude):
        return 40 * np.cos(2 * np.pi * latitude / 0.4)

    region = (centre - 7, centre + 7, 41, 49)
    dem = raster(folder / f"waves{centre}.tif", lambda east, north: swell(east) + ripple(north), region, 0.025)
    geoid = raster(folder / f"geoid{centre}.tif", 40, region, 0.5)
    longitude, latitude = centre + np.array([-1, -0.1, 0.1, 1]), np.array([45.2, 45, 44.8, 45.4])
    table = stations((longitude + 180) % 360 - 180, latitude, swell(longitude) + ripple(latitude), geoid=40)
    tables = {"global_model": {"path": "model.gfc"}, "geoid": geoid, "heights": heights, "radius": 60_000}
    harmonic, plain = (
        floats(correct(folder, table, dem, remove_restore={"harmonic_correction": flag}, **tables), "rtm_effect")
        for flag in (True, False)
    )
    assert harmonic == pytest.approx(PLATE * 2670 * ripple(latitude), abs=0.6)
    # In a valley the missing rock lies above the station, and what it would have pulled up is now a pull down.
    assert plain[[0, 2]] == pytest.approx(harmonic[[0, 2]], abs=1e-6)
    assert plain[[1, 3]] == pytest.approx([PLATE * 2670 * 40] * 2, abs=0.6)


@pytest.mark.parametrize("heights", ["physical", "ellipsoidal"])
def test_stations_that_measure_the_model_leave_nothing(folder, heights):
    longitude, latitude = np.array([9.7, 10.2]), np.array([45.1, 44.9])
    # A gravimeter does not feel the air above it, which the model counts as lying below.
    gravity = isogal.model_gravity(folder / "model.gfc", longitude, latitude, 1040) - 0.7786
    tables = {"global_model": {"path": "model.gfc"}, "remove_restore": {}, "geoid": "geoid.tif", "heights": heights}
    table = correct(folder, stations(longitude, latitude, 1000, gravity, geoid=40), **tables)
    assert floats(table, "model_gravity") == pytest.approx(gravity + 0.7786, abs=0.01)
    assert floats(table, "model_bouguer_anomaly") == pytest.approx(floats(table, "complete_bouguer_anomaly"), abs=0.01)
    assert floats(table, "rtm_anomaly") == pytest.approx([0, 0], abs=0.01)


def test_smooth_sea_lake_ice_and_density_cancel_the_real_ones(folder):
    def residual(dem, height, kind, **tables):
        table = stations([10], 45, height, kind=kind)
        table = correct(folder, table, dem, global_model={"path": "model.gfc"}, **tables)
        real = floats(table, "free_air_anomaly") - floats(table, "complete_bouguer_anomaly")
        smooth = (
            floats(table, "model_gravity") - floats(table, "normal_gravity") - floats(table, "model_bouguer_anomaly")
        )
        return (real - smooth)[0]

    deep, thick = raster(folder / "deep.tif", -3000, REGION, 0.1), raster(folder / "thick.tif", 100, REGION, 0.1)
    assert abs(residual(deep, 0, "marine", bathymetry=[{"path": deep}])) < 0.01
    assert abs(residual("plateau.tif", 1000, "land", ice=[{"thickness": thick}])) < 0.02
    assert abs(residual("plateau.tif", 1000, "land", lake=[{"depth": thick, "level": 1000}])) < 0.02
    density = raster(folder / "density.tif", 2500, REGION, 0.1)
    assert abs(residual("plateau.tif", 1000, "land", reduction={"density": density})) < 0.15


def test_a_gridded_model_gives_the_anomaly_of_its_coefficients(folder):
    longitude, latitude = np.meshgrid(np.arange(180, 221) / 20, np.arange(920, 879, -1) / 20)
    gravity = isogal.model_gravity(folder / "model.gfc", longitude, latitude, 1040)
    keys = {"functional": "gravity_ell", "max_used_degree": 360, "height_over_ell": "1040.0 m", "unit": "mgal"}
    keys |= {"latlimit_north": 46, "latlimit_south": 44, "longlimit_west": 9, "longlimit_east": 11, "gridstep": 0.05}
    keys |= {"latitude_parallels": 41, "longitude_parallels": 41, "gapvalue": 9999999, "grid_format": "long_lat_value"}
    head = (
        "generating_institute synthetic\n" + "".join(f"{key} {value}\n" for key, value in keys.items()) + "end_of_head"
    )
    rows = np.column_stack([longitude.ravel(), latitude.ravel(), gravity.ravel()])
    np.savetxt(folder / "model.gdf", rows, "%.6f", header=head, comments="")
    table = stations([10, 10.5, 12], 45, 1000, geoid=40)
    series, grid = (
        floats(correct(folder, table, global_model={"path": name}, geoid="geoid.tif"), "model_bouguer_anomaly")
        for name in ("model.gfc", "model.gdf")
    )
    assert grid[:2] == pytest.approx(series[:2], abs=0.01) and np.isnan(grid[2])
    (folder / "geoid.gdf").write_text((folder / "model.gdf").read_text().replace("gravity_ell", "geoid"))
    with pytest.raises(isogal.InputError, match="functional gravity_ell"):
        correct(folder, table, global_model={"path": "geoid.gdf"}, geoid="geoid.tif")


def test_a_plateau_does_not_change_a_grids_anomaly_with_height(folder):
    gravity = raster(folder / "aloft.tif", lambda _, north: normal_gravity(north, 10_000) + 7, REGION, 0.1)
    model = {"path": gravity, "max_degree": 360, "height": 10_000}
    table = stations([10], 45, 1000, geoid=40)
    table = correct(folder, table, heights="ellipsoidal", global_model=model, geoid="geoid.tif")
    assert floats(table, "model_gravity") - floats(table, "normal_gravity") == pytest.approx(7, abs=0.01)


@pytest.mark.slow
def test_a_uniform_shell_and_its_roots(folder, monkeypatch):
    monkeypatch.setenv("ISOGAL_CACHE", str(folder / "cache"))
    earth = raster(folder / "earth.tif", 1000, (-179.5, 179.5, -89.5, 89.5), 1)
    far = {"topography": earth, "compensation": True, "atmosphere": True}
    table = correct(folder, stations([10], 45, 1000), earth, radius=166_735, distant=far, isostasy={})
    value = {name: floats(table, name)[0] for name in ("mass_correction", *(column.name for column in OPTIONAL))}
    shell = 2 / 3 * PLATE * 2670 * ((MEAN_RADIUS + 1000) ** 3 - MEAN_RADIUS**3) / (MEAN_RADIUS + 1000) ** 2
    assert value["mass_correction"] + value["distant_relief_effect"] == pytest.approx(shell, abs=0.02)
    assert value["isostatic_effect"] + value["distant_compensation"] == pytest.approx(-shell, abs=0.05)
    assert value["isostatic_residual"] == pytest.approx(floats(table, "free_air_anomaly")[0], abs=0.05)
    assert value["true_atmospheric_correction"] == pytest.approx(0.874, abs=0.001)


def test_ice_floats_on_an_antiroot(folder):
    ice = [{"thickness": raster(folder / "ice.tif", 400, REGION, 0.1)}]
    table = correct(folder, stations([10], 45, 1000), ice=ice, remove_restore={})
    rise = 400 * (2670 - 917) / 400 * (MEAN_RADIUS / (MEAN_RADIUS - 29_000)) ** 2
    expected = cap_attraction(45, 1000, rise - 30e3, 30e3, 400) - cap_attraction(45, 1000, -30e3, 30e3, 400)
    assert floats(table, "ice_compensation")[0] == pytest.approx(expected, abs=0.01)


def test_results_survive_pickling_and_rebatching(folder):
    dem = raster(
        folder / "hills.tif", lambda east, north: 900 + 300 * np.sin(9 * east) * np.cos(7 * north), REGION, 0.05
    )
    project = project_of(folder, dem, global_model={"path": "model.gfc"}, remove_restore={}, isostasy={})
    table = stations([9.1, 10.3, 10.31, 6.01], [44.2, 45, 45.1, 45], 1000, geoid=np.nan)
    together = Corrector(project, folder / "store").correct(table)
    alone = pickle.loads(pickle.dumps(Corrector(project, folder / "other"))).correct(table.slice(1, 1))
    for name in ("model_gravity", "model_bouguer_anomaly", "rtm_anomaly", "isostatic_effect"):
        assert floats(alone, name)[0] == pytest.approx(floats(together, name)[1], abs=1e-6)
    assert together["rtm_anomaly"][3].as_py() is together["model_bouguer_anomaly"][3].as_py() is None


def test_an_empty_batch_and_one_without_flights(folder):
    tables = {"global_model": {"path": "model.gfc"}, "airborne": {}, "remove_restore": {}, "isostasy": {}}
    assert len(correct(folder, stations([], [], []), **tables)) == 0
    assert correct(folder, stations([10], 45, 1000), **tables)["downward_continuation"].null_count == 1


def test_the_fingerprint_follows_the_model(folder):
    def fingerprint(**model):
        return Corrector(
            project_of(folder, "plateau.tif", global_model={"path": "own.gfc"} | model), folder
        ).fingerprint

    write_gfc(folder / "own.gfc", kaula(20))
    before = {fingerprint(), fingerprint(), fingerprint(max_degree=10)}
    write_gfc(folder / "own.gfc", kaula(21))
    assert len(before | {fingerprint()}) == 3


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"fill_in": {}}, r"needs a \[global_model\]"),
        ({"remove_restore": {"reduction": "rtm"}}, r"needs a \[global_model\]"),
        ({"derived": {"field": "isostatic_residual"}}, r"\[isostasy\]"),
        ({"global_model": {"path": "model.gfc", "max_degree": 2190}}, "ends at degree 360"),
        ({"global_model": {"path": "absent.gfc"}}, "no such file"),
        ({"global_model": {"path": "plateau.tif"}}, "`max_degree` and `height`"),
        ({"global_model": {"path": "plateau.tif", "max_degree": 90, "height": 0}, "geoid": "geoid.tif"}, "970,000"),
        ({"distant": {"topography": "plateau.tif"}}, "100000 or more"),
    ],
)
def test_projects_that_cannot_work_are_refused(folder, tables, message):
    with pytest.raises((ValueError, isogal.InputError), match=message):
        correct(folder, stations([10], 45, 1000), **tables)


def test_the_nordic_project_is_valid():
    keys = tomllib.loads((Path(__file__).parents[3] / "conf/nordic.toml").read_text())
    assert Project.model_validate(keys).rtm_model.max_degree == 300


@pytest.mark.slow
def test_a_plain_project_loads_no_harmonics():
    code = "import sys, isogal.stages.correct.corrector, isogal.stages.grid; sys.exit('pyharm' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
