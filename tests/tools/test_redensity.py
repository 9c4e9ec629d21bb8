"""The terrain's grid variables, and `isogal redensity` against a run at the other density."""

import numpy as np
import pytest
import xarray as xr

import isogal
from isogal.base.arrays import floats
from isogal.stages.publish.attribution import Attribution
from isogal.stages.publish.grid_files import write_grids
from tests.stages.publish.surveys import Site, compile_site, scattered

SITE = Site(14.3, 46.1, 20_000)
COVARIANCE = {"model": "markov", "variance": 100, "length": 3000}
TABLES = """
[quality]
max_cv_residual = "none"
[grid]
spacing = "1 km"
method = "kriging"
covariance = { model = "markov", variance = 100, length = 3000 }
[derived]
polynomial_degree = 1
"""
BOUGUER = "complete_bouguer_anomaly"


def compiled_at(folder, density):
    return compile_site(folder, SITE, {"a": scattered(40, 20_000)}, TABLES, f"density = {density}\nzones = [100, 400]")


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return [compiled_at(tmp_path_factory.mktemp("run"), density) for density in (2670, 2400)]


def cap(height, radius, density):
    """A flat cylinder, in mGal. The Earth's curvature adds under 0.01 mGal within 1 km."""
    return 2 * np.pi * 6.6743e-6 * density * (height + radius - np.hypot(height, radius))


def test_the_simple_anomaly_and_the_zones_agree_with_a_cylinder(runs):
    grid = runs[0].compilation.grids[0]
    cylinder = cap(grid["physical_height"], 1000, 2670)
    xr.testing.assert_allclose(grid["simple_bouguer_anomaly"], grid["free_air_anomaly"] - cylinder, atol=0.01)
    xr.testing.assert_allclose(grid["terrain_correction"], cylinder - grid["mass_correction"], atol=0.01)
    zones = [grid[f"terrain_correction_zone_{number}"] for number in (1, 2, 3)]
    xr.testing.assert_allclose(sum(zones), grid["terrain_correction"])
    assert zones[1].attrs["long_name"] == "Terrain correction from 0.1 to 0.4 km"


def test_the_density_model_and_the_indirect_effect_are_gridded(tmp_path):
    SITE.write_raster(tmp_path / "density.tif", lambda east, north: 2500 + east / 100)
    SITE.write_raster(tmp_path / "geoid.tif", lambda east, north: np.full(east.shape, 45))
    reduction = 'density = "density.tif"\nindirect_effect = true'
    compiled = compile_site(
        tmp_path, SITE, {"a": scattered(20, 20_000)}, '[grid]\nspacing = "4 km"', reduction, top='geoid = "geoid.tif"'
    )
    grid = compiled.compilation.grids[0]
    density = 2500 + SITE.metres(*np.meshgrid(grid["longitude"], grid["latitude"]))[0] / 100
    np.testing.assert_allclose(grid["density_model"], density, atol=0.01)
    height = grid["physical_height"]
    expected = 0.3085 * 45 - (cap(height + 45, 1000, density) - cap(height, 1000, density))
    np.testing.assert_allclose(grid["indirect_effect"], expected, atol=0.1)


def test_redensity_differs_from_a_run_by_the_terrain_that_the_stations_miss(runs, command, tmp_path):
    old, new = (run.compilation.grids[0] for run in runs)
    write_grids(runs[0].project, [old], tmp_path / "old", Attribution("a", "run", licence="CC0", credits=("© b",)))
    status, output, _ = command("redensity", tmp_path / "old/grid.nc", "--density", 2400, "--out", tmp_path / "new")
    assert status == 0
    assert "differs from a run" in output
    assert "1.1 mGal for each 100 m" in output
    assert "cannot be scaled: polynomial_regional, polynomial_residual." in output
    scaled = xr.load_dataset(tmp_path / "new/grid.nc")
    assert (scaled.attrs["license"], scaled.attrs["credits"]) == ("CC0", "© b")
    for name in ("mass_correction", "terrain_correction", "terrain_correction_zone_2"):
        np.testing.assert_allclose(scaled[name], new[name], atol=1e-4)
    np.testing.assert_allclose(
        scaled[BOUGUER] - scaled["simple_bouguer_anomaly"], new[BOUGUER] - new["simple_bouguer_anomaly"], atol=1e-4
    )

    stations = runs[0].compilation.stations
    *places, mass, sigma = (floats(stations, name) for name in ("longitude", "latitude", "mass_correction", "sigma"))
    nodes = tuple(np.meshgrid(old["longitude"], old["latitude"]))
    sampled = isogal.interpolate(*places, mass, nodes, "kriging", sigma, covariance=COVARIANCE).values
    expected = (1 - 2400 / 2670) * (sampled - old["mass_correction"])
    difference = new[BOUGUER] - scaled[BOUGUER]
    assert float(difference.std()) > 0.3
    assert float(abs(difference - expected).max()) < 0.001
