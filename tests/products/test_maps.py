import numpy as np
import pytest
import xarray as xr
from pyproj import Geod

from isogal.gridding.nodes import lay_out
from isogal.physics.ellipsoid import wrap_longitude
from isogal.products.maps.backdrop import make_backdrop
from isogal.products.maps.figures import Printer
from isogal.products.maps.layers import make_layer
from isogal.products.maps.sheet import Sheet
from tests.products.worlds import small_world

PLACES = {
    "alps": ("10 km", (2, 23, 41, 51), None),
    "projected": ("10 km", (2, 23, 41, 51), "EPSG:3035"),
    "feet": ("1 km", (-123, -122, 38.5, 39.5), "EPSG:2226"),
    "antimeridian": ("10 km", (176, -176, -20, -15), None),
    "site": ("5 m", (14, 14.004, 46, 46.002), None),
}


def plane(longitude, latitude, west):
    return 3 * wrap_longitude(longitude - west) - 7 * latitude


def grid_of(spacing, region, crs):
    nodes = lay_out(spacing, region, True, "EPSG:4326", crs)
    return nodes.dataset().assign(plane=(nodes.dimensions, plane(*nodes.positions, region[0]).reshape(nodes.shape)))


@pytest.mark.parametrize("place", PLACES)
def test_a_plane_is_drawn_where_it_lies(place):
    grid = grid_of(*PLACES[place])
    sheet, shape = Sheet(grid), (40, 50)
    longitude, latitude = sheet.positions(shape)
    expected = plane(longitude, latitude, PLACES[place][1][0])
    assert sheet.resample(grid["plane"], shape) == pytest.approx(expected, abs=0.005)
    x, y = sheet.project(wrap_longitude(longitude), latitude)
    assert x[0] == pytest.approx(sheet.axes(shape)[0], abs=1e-4 * sheet.width)
    assert y[:, 0] == pytest.approx(sheet.axes(shape)[1], abs=1e-4 * sheet.width)
    assert {line.meridian for line in sheet.graticule()} == {True, False}


@pytest.mark.parametrize("place", PLACES)
def test_a_circle_on_the_ground_is_a_circle_of_its_size_on_the_sheet(place):
    sheet = Sheet(grid_of(*PLACES[place]))
    middle = sheet.lattice[:, 32, 32]
    ring = Geod(ellps="GRS80").fwd(*np.tile(middle[:, None], 12), np.arange(0, 360, 30), np.full(12, 100.0))[:2]
    radii = np.hypot(*(np.array(sheet.project(*ring)).T - sheet.project(*middle)).T) * sheet.metres_per_unit
    assert radii == pytest.approx(100, rel=0.005)


def test_a_gap_keeps_its_size():
    grid = grid_of(*PLACES["alps"])
    grid["plane"][:, :40] = np.nan
    share = np.isnan(Sheet(grid).resample(grid["plane"], (50, 2000))).mean()
    assert share == pytest.approx(39.5 / (grid.sizes["longitude"] - 1), abs=0.001)


def test_a_long_tail_does_not_take_the_colours():
    values = np.concatenate([np.linspace(-150, -50, 9800), np.linspace(0, 400, 200)])
    layer = make_layer(xr.DataArray(values, name="complete_bouguer_anomaly"))
    assert layer.low == -150
    assert layer.high <= 20


@pytest.mark.parametrize(("place", "value"), [("projected", 5.0), ("site", np.nan), ("antimeridian", None)])
def test_constant_and_empty_grids_and_places_without_a_dem_are_printed(tmp_path, place, value):
    grid = grid_of(*PLACES[place])
    variable = grid["plane"] if value is None else xr.full_like(grid["plane"], value)
    sheet = Sheet(grid)
    printer = Printer(sheet, make_backdrop(small_world().project, grid, sheet), "名 $\\x$", "run", ("png",), 50)
    printer.field(make_layer(variable), tmp_path / "a.b")
    assert (tmp_path / "a.b.png").read_bytes().startswith(b"\x89PNG")
