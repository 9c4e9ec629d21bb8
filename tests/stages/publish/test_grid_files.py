import io

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr

from isogal.stages.grid import compile_map
from isogal.stages.publish.attribution import Attribution
from isogal.stages.publish.grid_files import write_grids
from tests.interpolation.peers import gmt, needs_gmt
from tests.interpolation.surveys import Ridges, project_of, scattered, station_table

FILES = ("grid.nc", "complete_bouguer_anomaly.tif", "complete_bouguer_anomaly.grd")


def plane(longitude, latitude):
    return 100 * (longitude - 10) - 60 * (latitude - 46)


LAYOUTS = {
    "geographic": ("2 km", None),
    "projected": ("2 km", "EPSG:3035"),
    "two angles": (["90 arcsec", "60 arcsec"], None),
    "two lengths": (["3 km", "2 km"], "EPSG:3035"),
}
ATTRIBUTION = Attribution("Težnost", "r1", "Survey of Š; Survey B", "CC BY 4.0", "Surveys (2026)", ("© one", "two"))


@pytest.fixture(scope="module", params=LAYOUTS)
def published(request, tmp_path_factory):
    """Half a cell is 0.5 mGal or more on this plane."""
    folder, stations = tmp_path_factory.mktemp("grids"), scattered(300, side=50)
    spacing, crs = LAYOUTS[request.param]
    grid = {"spacing": spacing, "extra_spacings": ["4 km"], "region": [10.1, 10.55, 46.1, 46.35], "crs": crs}
    project = project_of(grid=grid)
    grids = compile_map(project, station_table(*stations, plane(*stations)), Ridges()).grids
    write_grids(project, grids, folder, ATTRIBUTION)
    to_degrees = pyproj.Transformer.from_crs(crs or "EPSG:4326", "EPSG:4326", always_xy=True)
    return folder, lambda x, y: plane(*to_degrees.transform(x, y)), pyproj.CRS(crs or "EPSG:4326")


@pytest.mark.parametrize("name", [*FILES, "grid_4km.nc", "complete_bouguer_anomaly_4km.tif"])
def test_gdal_finds_the_plane_where_the_file_says(published, name):
    folder, expected, crs = published
    with rasterio.open(
        f"netcdf:{folder / name}:complete_bouguer_anomaly" if name.endswith(".nc") else folder / name
    ) as file:
        values = file.read(1)
        x, y = file.xy(*np.indices(values.shape).reshape(2, -1))
        assert name.endswith(".grd") or pyproj.CRS(file.crs).equals(crs, ignore_axis_order=True)
    np.testing.assert_allclose(values.ravel(), expected(x, y), atol=0.02)


@needs_gmt
@pytest.mark.parametrize("name", FILES)
def test_gmt_finds_the_plane_where_the_file_says(published, name):
    folder, expected, _ = published
    suffix = {"nc": "?complete_bouguer_anomaly", "grd": "=gd", "tif": "=gd"}[name.split(".")[1]]
    x, y, values = np.loadtxt(io.StringIO(gmt(folder, "grd2xyz", name + suffix))).T
    np.testing.assert_allclose(values, expected(x, y), atol=0.02)


def test_the_table_has_the_seven_columns_of_the_paper(published):
    longitude, latitude, height, bouguer, free_air, mass, water = np.loadtxt(
        published[0] / "grid.txt", encoding="utf-8"
    ).T
    np.testing.assert_allclose(bouguer, plane(longitude, latitude), atol=0.02)
    np.testing.assert_allclose(free_air, bouguer + mass - water, atol=0.002)
    np.testing.assert_allclose(mass, 0.112 * (height - 45), atol=0.002)


def test_files_name_their_run_and_units(published):
    grid = xr.load_dataset(published[0] / "grid.nc")
    assert grid.attrs["run_id"] == "r1" and grid.attrs["Conventions"].startswith("CF-")
    for name in set(grid.data_vars) - {"crs"}:
        with rasterio.open(published[0] / f"{name}.tif") as file:
            assert file.tags()["run_id"] == "r1" and file.units == (grid[name].attrs["units"],)


def test_files_carry_title_authors_licence_citation_and_credits(published):
    expected = {"title": "Težnost", "creator_name": "Survey of Š; Survey B", "license": "CC BY 4.0"}
    expected |= {"citation": "Surveys (2026)", "credits": "© one\ntwo"}
    with rasterio.open(published[0] / "uncertainty_4km.tif") as file:
        assert file.tags()["TIFFTAG_COPYRIGHT"] == "CC BY 4.0"
        for found in (file.tags(), xr.load_dataset(published[0] / "grid.nc").attrs):
            assert {key: found[key] for key in expected} == expected


def test_cells_have_the_east_and_north_size_that_was_asked_for(published):
    expected = {"90 arcsec x 60 arcsec": (1 / 40, 1 / 60), "3 km x 2 km": (3000, 2000)}
    grid = xr.load_dataset(published[0] / "grid.nc")
    for name in ("complete_bouguer_anomaly.tif", "complete_bouguer_anomaly.grd"):
        with rasterio.open(published[0] / name) as file:
            steps = [float(grid[axis].diff(axis).mean()) for axis in grid["uncertainty"].dims[::-1]]
            assert file.res == pytest.approx(expected.get(grid.attrs["spacing"], steps))


def test_redensity_scales_the_corrections(published, command, tmp_path):
    assert command("redensity", published[0] / "grid.nc", "--density", 2400, "--out", tmp_path)[0] == 0
    old, new = xr.load_dataset(published[0] / "grid.nc"), xr.load_dataset(tmp_path / "grid.nc")
    change = (1 - 2400 / 2670) * old["mass_correction"] - (1 - 1370 / 1640) * old["bathymetric_correction"]
    np.testing.assert_allclose(new["complete_bouguer_anomaly"], old["complete_bouguer_anomaly"] + change, atol=1e-4)
    rebuilt = new["complete_bouguer_anomaly"] + new["mass_correction"] - new["bathymetric_correction"]
    np.testing.assert_allclose(rebuilt, old["free_air_anomaly"], atol=1e-4)
    assert new.attrs["density"] == 2400


def test_redensity_refuses_what_it_cannot_do(published, command, tmp_path):
    folder = published[0]
    xr.load_dataset(folder / "grid.nc").assign_attrs(density="variable").to_netcdf(tmp_path / "raster.nc")
    for grid, density, out, message in [
        (folder / "grid.nc", 2.4, tmp_path, "kg/m³"),
        (folder / "grid.nc", 2400, folder, "overwritten"),
        (folder / "grid.txt", 2400, tmp_path, "not a netCDF"),
        (tmp_path / "raster.nc", 2400, tmp_path / "new", "density raster"),
    ]:
        status, _, error = command("redensity", grid, "--density", density, "--out", out)
        assert status == 2 and message in error
