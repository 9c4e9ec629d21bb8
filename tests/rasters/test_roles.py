"""What a raster says of itself is honoured or refused."""

import numpy as np
import pyproj
import pytest
import rasterio
from affine import Affine
from pytest import approx

import isogal
from isogal import InputError
from isogal.project import Project
from isogal.project.terrain import RasterEntry
from isogal.rasters import open_one, roles
from tests.terrain.raster_files import write_grid
from tests.terrain.worlds import corrector, flat, one, write_raster

X, Y = np.linspace(5, 15, 11), np.linspace(40, 30, 11)
ONES = np.ones((11, 11))
RISING = 1 + np.arange(121).reshape(11, 11) / 1000


def value_of(role, path, at=(10, 35), frame="EPSG:4326", **keys):
    return float(open_one(role, path, RasterEntry(**keys), frame).sample(*at))


def write_bands(path, bands, unit=""):
    shape = {"height": 11, "width": 11, "count": len(bands), "dtype": "float32"}
    with rasterio.open(path, "w", "GTiff", **shape, crs=4326, transform=Affine(1, 0, 4.5, 0, -1, 40.5)) as dataset:
        dataset.write(np.array([value * ONES for value in bands.values()], "float32"))
        dataset.descriptions, dataset.units = list(bands), [unit] * len(bands)
    return path


@pytest.mark.parametrize("suffix", ["tif", "nc"])
@pytest.mark.parametrize(
    ("role", "unit", "stored", "expected"),
    [
        (roles.HEIGHTS, "US survey feet", 3937, 1200),
        (roles.HEIGHTS, "Meters above sea level", 20, 20),
        (roles.HEIGHTS, "metres below sea level", 20, -20),
        (roles.HEIGHTS, "ft (NAVD88)", 100, 30.48),
        (roles.GEOID, "cm", 4500, 45),
        (roles.MOHO_DEPTH, "kilometres", 32, 32_000),
        (roles.DENSITY, "g cm-3", 2.5, 2500),
        (roles.DENSITY, "kg/m³", 2500, 2500),
        (roles.UPLIFT, "m yr-1", 0.01, 10),
        (roles.UPLIFT, "millimetres per year", 10, 10),
        (roles.GRAVITY, "m s-2", 9.75, 975_000),
    ],
)
def test_units_are_honoured(tmp_path, suffix, role, unit, stored, expected):
    assert value_of(role, write_grid(tmp_path / f"a.{suffix}", X, Y, stored * ONES, unit=unit)) == approx(expected)


@pytest.mark.parametrize("unit", ["fathoms", "mGal", "m s-2", "m/yr"])
def test_an_unknown_unit_is_refused_until_the_entry_gives_one(tmp_path, unit):
    path = write_grid(tmp_path / "a.nc", X, Y, 100 * ONES, unit=unit)
    with pytest.raises(InputError, match=r"a\.nc: .* is no unit of heights.*`unit`"):
        value_of(roles.HEIGHTS, path)
    assert value_of(roles.HEIGHTS, path, unit="feet") == approx(30.48)


def test_heights_over_coordinates_in_feet_need_a_unit(tmp_path):
    path = write_raster(tmp_path / "a.tif", 100 * ONES, 6.5e6, 2e6, 100, "EPSG:2226")
    with pytest.raises(InputError, match=r"US survey foot.*Set `unit`"):
        value_of(roles.HEIGHTS, path)


def test_the_direction_is_honoured(tmp_path):
    down = write_grid(tmp_path / "down.nc", X, Y, 1000 * ONES, positive="down")
    up = write_grid(tmp_path / "up.nc", X, Y, -30 * ONES, unit="km", positive="up")
    depths = write_grid(tmp_path / "depths.tif", X, Y, 1000 * ONES, crs="EPSG:4326+5715")
    assert [value_of(roles.HEIGHTS, path) for path in (down, depths)] == [-1000, -1000]
    assert (value_of(roles.LAKE_DEPTH, down), value_of(roles.MOHO_DEPTH, up)) == (1000, 30_000)


@pytest.mark.parametrize(("keys", "height"), [({}, 500), ({"heights": "physical"}, 545)])
def test_an_ellipsoidal_system_is_honoured(tmp_path, keys, height):
    dem = {"path": write_grid(tmp_path / "dem.tif", X, Y, 545 * ONES, crs="EPSG:4979"), **keys}
    assert one(corrector(tmp_path, dem=[dem], geoid=[flat(tmp_path / "n.tif", 45)]), 500)["dem_height"] == height


def test_a_dem_on_an_old_datum_whose_grid_is_missing(tmp_path):
    east = 399_000 + 50 * np.arange(41)
    path = write_raster(tmp_path / "a.tif", np.tile(east - 399_000.0, (41, 1)), east[0], 301_000, 50, "EPSG:27700")
    place = pyproj.Transformer.from_crs(27700, 4326, always_xy=True).transform(400_000, 300_000)
    assert value_of(roles.HEIGHTS, path, place, "EPSG:4258") == approx(1000, abs=3)


def test_bands_are_chosen_by_name_and_never_guessed(tmp_path):
    named = write_bands(tmp_path / "named.tif", {"east_velocity": -0.3, "north_velocity": 1, "up_velocity": 10})
    assert [value_of(roles.UPLIFT, named, band=band) for band in (None, 2, "north_velocity")] == [10, 1, 1]
    with pytest.raises(InputError, match=r"several bands. Set `band` to one of: 1 \(east_velocity\), 2"):
        value_of(roles.HEIGHTS, named)
    with pytest.raises(InputError, match="has no band 4"):
        value_of(roles.UPLIFT, named, band=4)
    with pytest.raises(InputError, match="holds east_velocity"):
        value_of(roles.UPLIFT, write_bands(tmp_path / "east.tif", {"east_velocity": 1}))


def test_a_project_gives_keys_to_its_geoid_density_and_uplift(tmp_path):
    (tmp_path / "s.csv").write_text("longitude,latitude,physical_height,gravity\n10,35,20,979730\n")
    velocity = write_bands(tmp_path / "v.tif", {"east_velocity": 0, "north_velocity": 1, "up_velocity": 10}, "mm/year")
    source = {"name": "s", "country": "XX", "path": tmp_path / "s.csv", "crs": "EPSG:4326", "epoch": 1950}
    keys = {
        "geoid": [{"path": write_bands(tmp_path / "n.tif", {"a": 1, "b": 100}), "band": "b", "unit": "ft"}],
        "reduction": {"heights": "physical", "density": {"path": flat(tmp_path / "rho.tif", 2.0), "unit": "g/cm3"}},
        "source": [source | {"uplift": {"grid": velocity, "heights": True}}],
    }
    project = Project.model_validate({"name": "p", "dem": [{"path": flat(tmp_path / "dem.tif", 20.5)}], **keys})
    [row] = isogal.reduce(project).to_pylist()
    assert (row["geoid_height"], row["physical_height"]) == approx((30.48, 20.5))
    assert row["gravity"] == approx(979730 - 500 * 0.163e-3, abs=1e-6)
    assert row["mass_correction"] == approx(4.19359e-5 * 2000 * 20.5 * 1.0131, abs=1e-3)


@pytest.mark.parametrize(
    "limits",
    [
        "lat min = -35.0\nlat max = -33.0\nlon min = -0.5\nlon max = 1.5\ndelta lat = 1.0\ndelta lon = 1.0",
        "lat min = -35°30'00\"\nlat max = -32°30'00\"\nlon min = -1°00'00\"\nlon max = 2°00'00\"\n"
        "delta lat = 1°00'00\"\ndelta lon = 1°00'00\"",
    ],
    ids=["nodes in degrees", "borders in DMS"],
)
def test_isg_in_feet(tmp_path, limits):
    header = f"data type : geoid\ndata units : feet\n{limits}\nnrows = 3\nncols = 3\nnodata = -9999.0000\n"
    path = tmp_path / "a.isg"
    path.write_text(f"A comment\nbegin_of_head ==\n{header}end_of_head ==\n10 20 30\n40 50 60\n70 80 -9999\n", "utf-8")
    assert value_of(roles.GEOID, path, (0, -33.25)) == approx(22.5 * 0.3048)
    assert np.isnan(value_of(roles.GEOID, path, (1.2, -34.8)))


@pytest.mark.parametrize(("functional", "accepted"), [("height_anomaly_ell", True), ("topography_shm", False)])
def test_a_functional_that_is_no_geoid_is_refused(tmp_path, functional, accepted):
    header = f"functional {functional}\nunit meter\nlatitude_parallels 2\nlongitude_parallels 2\n"
    nodes = "".join(f"{x} {y} 45\n" for y in (36, 34) for x in (9, 11))
    (tmp_path / "a.gdf").write_text(f"{header}grid_format long_lat_value\nend_of_head ==\n{nodes}")
    if accepted:
        assert value_of(roles.GEOID, tmp_path / "a.gdf") == 45
    else:
        with pytest.raises(InputError, match=f"holds {functional}, where geoid heights"):
            value_of(roles.GEOID, tmp_path / "a.gdf")


@pytest.mark.parametrize(
    ("role", "code", "packing"),
    [
        (roles.HEIGHTS, -999, None),
        (roles.HEIGHTS, -32768, (0.1, 0)),
        (roles.HEIGHTS, 32767, (0.1, 0)),
        (roles.GEOID, 999, None),
        (roles.GEOID, -88.8888, None),
    ],
)
def test_an_obvious_void_code_is_a_void(tmp_path, role, code, packing):
    values = 20 * ONES
    values[5, 5] = code
    path = write_grid(tmp_path / "a.tif", X, Y, values, packing=packing)
    assert np.isnan(value_of(role, path))
    assert value_of(role, path, (7, 37)) == approx(2 if packing else 20)


def test_the_least_integer_is_a_void_among_packed_values_unless_they_lead_up_to_it(tmp_path):
    values = np.tile(np.linspace(-32768, 32000, 11), (11, 1))
    assert value_of(roles.HEIGHTS, write_grid(tmp_path / "a.tif", X, Y, values, packing=(0.1, 0)), (5, 35)) == approx(
        -3276.8
    )
    values = 0.8 * values
    values[5, 5] = -32768
    assert np.isnan(value_of(roles.HEIGHTS, write_grid(tmp_path / "b.tif", X, Y, values, packing=(0.1, 0))))


def test_the_same_number_among_depths_is_a_depth(tmp_path):
    values = -900 * ONES
    values[5, 5] = -999
    assert value_of(roles.HEIGHTS, write_grid(tmp_path / "a.tif", X, Y, values)) == -999


@pytest.mark.parametrize(
    ("role", "values"),
    [
        (roles.GEOID, 4500 * ONES),
        (roles.GEOID, 140 * RISING),
        (roles.HEIGHTS, 8500 * RISING),
        (roles.LAKE_DEPTH, -30 * RISING),
        (roles.DENSITY, 2.6 * RISING),
        (roles.GRAVITY, 30 * RISING),
    ],
)
def test_values_that_cannot_be_what_the_role_needs_are_refused(tmp_path, role, values):
    with pytest.raises(InputError, match=rf"a\.tif: its values .* but {role.holds}"):
        value_of(role, write_grid(tmp_path / "a.tif", X, Y, values))


@pytest.mark.parametrize("suffix", ["tif", "nc"])
@pytest.mark.parametrize(
    "labels",
    [
        {"unit": "Meters Below Sea Level"},
        {"unit": "m_below_msl"},
        {"unit": "m, positive down"},
        {"unit": "m (positive downward)"},
        {"unit": "m (depth)"},
        {"standard_name": "sea_floor_depth_below_geoid"},
        {"long_name": "Bathymetry, positive down"},
    ],
    ids=str,
)
def test_a_direction_in_words_is_honoured(tmp_path, suffix, labels):
    assert value_of(roles.HEIGHTS, write_grid(tmp_path / f"a.{suffix}", X, Y, 20 * ONES, **labels)) == -20


def test_a_direction_in_the_entrys_unit_is_honoured(tmp_path):
    path = write_grid(tmp_path / "a.tif", X, Y, 20 * ONES)
    assert value_of(roles.HEIGHTS, path, unit="m below sea level") == -20


@pytest.mark.parametrize("suffix", ["tif", "nc"])
@pytest.mark.parametrize(
    ("labels", "ellipsoidal"),
    [
        ({"unit": "metres above the WGS84 ellipsoid"}, True),
        ({"unit": "m (ellipsoidal)"}, True),
        ({"standard_name": "height_above_reference_ellipsoid"}, True),
        ({"long_name": "Ellipsoidal height [m]"}, True),
        ({"long_name": "Height above sea level, from heights above the ellipsoid"}, False),
    ],
    ids=str,
)
def test_an_ellipsoid_in_words_is_honoured(tmp_path, suffix, labels, ellipsoidal):
    path = write_grid(tmp_path / f"a.{suffix}", X, Y, 20 * ONES, **labels)
    assert open_one(roles.HEIGHTS, path, None, "EPSG:4326").meaning.ellipsoidal == ellipsoidal


def test_a_geoid_may_name_the_gravity_model_that_it_comes_from(tmp_path):
    path = write_bands(tmp_path / "a.tif", {"Earth Gravity Model 2008 geoid undulation": 45})
    assert value_of(roles.GEOID, path) == 45
