"""One tilted plane, written in every format, must read back at the coordinates that it was made for."""

import pickle
import zipfile

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from isogal import InputError
from isogal.rasters import open_mosaic, open_mosaics, sample_first
from tests.terrain.worlds import write_raster

LONGITUDES, LATITUDES = np.linspace(10, 11, 11), np.linspace(47, 46.5, 6)
AT = np.array([10.0, 10.234, 10.987, 11.0]), np.array([46.5, 46.777, 46.512, 47.0])


def plane(longitude, latitude):
    return 500 + 100 * (longitude - 10) + 1000 * (latitude - 46)


VALUES = plane(*np.meshgrid(LONGITUDES, LATITUDES))
ROWS = "\n".join(" ".join(f"{value:.3f}" for value in row) for row in VALUES) + "\n"
TEXTS = {
    "gravsoft.gri": f"\n 46.5 47.0 10.0 11.0\n 0.1 0.1\n\n{ROWS}\n 1 2 3 4 1 1\n 0 0 0 0\n",
    "corner.asc": f"ncols 11\nnrows 6\nxllcorner 9.95\nyllcorner 46.45\ncellsize 0.1\nNODATA_value -9999\n{ROWS}",
    "centre.asc": f"NCOLS 11\r\nNROWS 6\r\nXLLCENTER 10\r\nYLLCENTER 46.5\r\nCELLSIZE 0.1\r\n{ROWS}",
    "surfer.grd": "DSAA\n11 6\n10 11\n46.5 47\n0 2000\n" + "\n".join(reversed(ROWS.splitlines())) + "\n",
    "icgem.gdf": "unit meter\nlatitude_parallels 6\nlongitude_parallels 11\ngapvalue 999.0\n"
    "grid_format long_lat_value\nend_of_head ====\n"
    + "".join(f"{x:.4f} {y:.4f} {plane(x, y):.3f}\n" for y in LATITUDES for x in LONGITUDES),
    "geoid.isg": "begin_of_head ====\nmodel name : plane\nunits : meters\nlat min = 46.45\nlat max = 47.05\n"
    "lon min = 9.95\nlon max = 11.05\ndelta lat = 0.1\ndelta lon = 0.1\nnrows = 6\nncols = 11\nnodata = -9999.0\n"
    f"ISG format = 1.0\nend_of_head ====\n{ROWS}",
}


@pytest.fixture
def tiff(tmp_path):
    return write_raster(tmp_path / "plane.tif", VALUES, 10, 47, 0.1)


def write_netcdf(path, transposed=False, south_up=False, packed=False, form="NETCDF4", names=("z",)):
    with netCDF4.Dataset(path, "w", format=form) as dataset:
        order = slice(None, None, -1 if south_up else 1)
        for name, values in (("lat", LATITUDES[order]), ("lon", LONGITUDES)):
            dataset.createDimension(name, len(values))
            dataset.createVariable(name, "f8", (name,))[:] = values
        dataset["lon"].actual_range = [-180.0, 180.0]
        for name in names:
            variable = dataset.createVariable(
                name, "i2" if packed else "f4", ("lon", "lat") if transposed else ("lat", "lon")
            )
            if packed:
                variable.scale_factor, variable.add_offset = 0.1, 1000.0
            variable[:] = VALUES[order].T if transposed else VALUES[order]
    return path


@pytest.mark.parametrize("name", TEXTS)
def test_text_formats(tmp_path, name):
    (tmp_path / name).write_text(TEXTS[name])
    assert open_mosaic(tmp_path / name).sample(*AT) == approx(plane(*AT), abs=1e-3)


@pytest.mark.parametrize(
    ("driver", "name"), [("VRT", "a.vrt"), ("GSBG", "a.grd"), ("GS7BG", "a.grd"), ("GTX", "a.gtx")]
)
def test_formats_that_gdal_writes(tmp_path, tiff, driver, name):
    rasterio.shutil.copy(tiff, tmp_path / name, driver=driver)
    assert pickle.loads(pickle.dumps(open_mosaic(tmp_path / name))).sample(*AT) == approx(plane(*AT), abs=1e-3)


@pytest.mark.parametrize(
    "keys", [{}, {"transposed": True}, {"south_up": True}, {"packed": True, "form": "NETCDF3_CLASSIC"}]
)
def test_netcdf(tmp_path, keys):
    assert open_mosaic(write_netcdf(tmp_path / "a.nc", **keys)).sample(*AT) == approx(plane(*AT), abs=1e-3)


def test_netcdf_with_two_grids_needs_the_variable(tmp_path):
    path = write_netcdf(tmp_path / "a.nc", names=("bed", "surface"))
    with pytest.raises(InputError, match="Set `variable` to one of: bed, surface"):
        open_mosaic(path)
    assert open_mosaic(path, variable="bed").sample(*AT) == approx(plane(*AT), abs=1e-3)


def test_zipped_srtm(tmp_path):
    heights = np.add.outer(np.arange(1201), 2 * np.arange(1201)).astype(">i2")
    heights[600, 600] = -32768
    with zipfile.ZipFile(tmp_path / "N46E010.SRTMGL3.hgt.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("N46E010.hgt", heights.tobytes())
    values = open_mosaic(tmp_path / "*.zip").sample([10.25, 10.5002], [46.9, 46.5002])
    assert values == approx([120 + 600, np.nan], nan_ok=True)


def test_packed_geotiff(tmp_path):
    path = write_raster(tmp_path / "a.tif", np.round((VALUES - 1000) * 10).astype("int16"), 10, 47, 0.1)
    with rasterio.open(path, "r+") as dataset:
        dataset.scales, dataset.offsets = [0.1], [1000]
    assert open_mosaic(path).sample(*AT) == approx(plane(*AT))


@pytest.mark.parametrize("tag", ["Point", "Area"])
def test_no_second_half_pixel_shift(tmp_path, tag):
    path = write_raster(tmp_path / "a.tif", VALUES, 10, 47, 0.1, AREA_OR_POINT=tag)
    assert open_mosaic(path).sample(*AT) == approx(plane(*AT), abs=1e-3)


@given(st.integers(1, 10), st.integers(1, 5), st.integers(0, 1))
def test_adjacent_files_join_without_a_seam(tmp_path_factory, column, row, overlap):
    folder = tmp_path_factory.mktemp("parts [1]")
    for top, bottom in ((0, row + overlap), (row, 6)):
        for left, right in ((0, column + overlap), (column, 11)):
            write_raster(
                folder / f"{top}_{left}.tif", VALUES[top:bottom, left:right], LONGITUDES[left], LATITUDES[top], 0.1
            )
    places = np.meshgrid(np.linspace(10, 11, 23), np.linspace(46.5, 47, 13))
    assert open_mosaic(folder / "*.tif").sample(*places) == approx(plane(*places), abs=1e-3)


def test_where_files_overlap_the_first_with_data_counts(tmp_path):
    holed = np.where(np.arange(11) % 3, VALUES, np.nan)
    files = [write_raster(tmp_path / f"{i}.tif", v, 10, 47, 0.1) for i, v in enumerate([holed, VALUES + 7, holed * 0])]
    assert open_mosaic(files).read(0, 6, 0, 11) == approx(VALUES + 7 * np.isnan(holed), abs=1e-3)


def test_files_on_other_lattices_stay_apart(tmp_path, tiff):
    other = write_raster(tmp_path / "other.tif", VALUES * 0, 10.95, 47, 0.1)
    values, index = sample_first(open_mosaics([tiff, other]), [10.97, 11.5, 13], 46.7)
    assert index.tolist() == [0, 1, -1]
    assert values == approx([plane(10.97, 46.7), 0, np.nan], nan_ok=True)
    with pytest.raises(InputError, match="do not line up"):
        open_mosaic([tiff, other])


def test_a_global_grid_closes_at_the_antimeridian(tmp_path):
    path = write_raster(tmp_path / "a.tif", np.tile(np.arange(360.0), (3, 1)), -179.5, 1, 1)
    assert open_mosaic(path).sample([180, -180, 179.75, 359.5], 0) == approx([179.5, 179.5, 269.25, 179])


def test_a_projected_grid_needs_its_coordinate_system(tmp_path):
    path = write_raster(tmp_path / "a.tif", VALUES, 600_000, 5_200_000, 100, crs=None)
    with pytest.raises(InputError, match="Set `crs`"):
        open_mosaic(path)
    place = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(600_250, 5_199_900)
    assert open_mosaic(path, crs="EPSG:32632").sample(*place) == approx(plane(10.25, 46.9), abs=1e-3)


@pytest.mark.parametrize("kind", ["tif", "nc", "gri", "empty", "absent"])
def test_a_damaged_file_is_named(tmp_path, kind):
    path = tmp_path / f"damaged.{kind}"
    if kind == "tif":
        write_raster(path, np.ones((300, 300)), 10, 47, 0.01)
    elif kind == "nc":
        write_netcdf(path, form="NETCDF3_CLASSIC")
    elif kind != "absent":
        path.write_text(TEXTS["gravsoft.gri"] if kind == "gri" else "")
    if path.exists():
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=f"damaged.{kind}"):
        open_mosaic(path).sample([10.5, 10.5], [46.5, 44.5])


def test_real_files_that_mislead(shared):
    data = shared / "data"
    bounds = open_mosaic(data / "southern-africa/bushveld_topography.nc").bounds
    assert bounds == approx((25.02, 31.98, -27.00, -23.02), abs=0.005)
    packed, plain = (open_mosaic(data / "global" / name) for name in ("earth-geoid-10arcmin.nc", "us_nga_egm96_15.tif"))
    assert packed.sample(78, 5) == approx(plain.sample(78, 5), abs=1)
    assert open_mosaic(data / "clear-lake/us_noaa_g1999u05.tif").sample(-123, 39) == approx(
        plain.sample(-123, 39), abs=2
    )
    assert open_mosaic(data / "new-mexico/nmdtm").sample(-107.99166667, 34.98333333) == approx(2290)
