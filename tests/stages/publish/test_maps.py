import numpy as np
import pytest
import xarray as xr
from pyproj import Geod

from isogal.interpolation.nodes import lay_out
from isogal.physics.ellipsoid import wrap_longitude
from isogal.project.report import Profile
from isogal.project.terrain import Dem
from isogal.stages.publish.attribution import Attribution
from isogal.stages.publish.maps import hillshade
from isogal.stages.publish.maps.figures import FigureWriter
from isogal.stages.publish.maps.hillshade import make_hillshade
from isogal.stages.publish.maps.overlay import Overlay
from isogal.stages.publish.maps.page import PrintSettings
from isogal.stages.publish.maps.profiles import sample_profile
from isogal.stages.publish.maps.projection import MapFrame
from isogal.stages.publish.maps.styles import make_style
from tests.stages.correct.worlds import project_of, raster
from tests.stages.publish.worlds import small_world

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
    map_frame, shape = MapFrame(grid), (40, 50)
    longitude, latitude = map_frame.positions(shape)
    expected = plane(longitude, latitude, PLACES[place][1][0])
    assert map_frame.resample(grid["plane"], shape) == pytest.approx(expected, abs=0.005)
    x, y = map_frame.project(wrap_longitude(longitude), latitude)
    assert x[0] == pytest.approx(map_frame.axes(shape)[0], abs=1e-4 * map_frame.width)
    assert y[:, 0] == pytest.approx(map_frame.axes(shape)[1], abs=1e-4 * map_frame.width)
    assert {line.meridian for line in map_frame.graticule} == {True, False}


@pytest.mark.parametrize("place", PLACES)
def test_a_circle_on_the_ground_is_a_circle_of_its_size_on_the_sheet(place):
    map_frame = MapFrame(grid_of(*PLACES[place]))
    middle = map_frame.lattice[:, 32, 32]
    ring = Geod(ellps="GRS80").fwd(*np.tile(middle[:, None], 12), np.arange(0, 360, 30), np.full(12, 100.0))[:2]
    radii = np.hypot(*(np.array(map_frame.project(*ring)).T - map_frame.project(*middle)).T) * map_frame.metres_per_unit
    assert radii == pytest.approx(100, rel=0.005)


def test_a_gap_keeps_its_size():
    grid = grid_of(*PLACES["alps"])
    grid["plane"][:, :40] = np.nan
    share = np.isnan(MapFrame(grid).resample(grid["plane"], (50, 2000))).mean()
    assert share == pytest.approx(39.5 / (grid.sizes["longitude"] - 1), abs=0.001)


@pytest.mark.parametrize("place", ["alps", "projected"])
def test_a_part_of_the_grid_is_drawn_where_it_lies_and_nothing_beyond_the_grid(place):
    grid = grid_of(*PLACES[place])
    map_frame = MapFrame(grid, region=(20, 28, 44, 48))
    longitude, latitude = map_frame.positions((40, 50))
    drawn = map_frame.resample(grid["plane"], (40, 50))
    assert drawn[longitude < 22.9] == pytest.approx(plane(longitude, latitude, 2)[longitude < 22.9], abs=0.005)
    assert np.isnan(drawn[longitude > 26]).all()


def test_a_long_tail_does_not_take_the_colours():
    values = np.concatenate([np.linspace(-150, -50, 9800), np.linspace(0, 400, 200)])
    layer = make_style(xr.DataArray(values, name="complete_bouguer_anomaly"))
    assert layer.low == -150
    assert layer.high <= 20


@pytest.mark.parametrize(("place", "value"), [("projected", 5.0), ("site", np.nan), ("antimeridian", None)])
def test_constant_and_empty_grids_and_places_without_a_dem_are_printed(tmp_path, place, value):
    grid = grid_of(*PLACES[place])
    variable = grid["plane"] if value is None else xr.full_like(grid["plane"], value)
    map_frame = MapFrame(grid)
    settings = PrintSettings(Attribution("名 $\\x$", "run"), "", ("png",), 50)
    writer = FigureWriter(map_frame, make_hillshade(small_world().project, grid, map_frame), settings, Overlay())
    writer.field(make_style(variable), tmp_path / "a.b")
    assert (tmp_path / "a.b.png").read_bytes().startswith(b"\x89PNG")


COAST = (9, 13, 44, 47)


def relief(longitude, latitude):
    """A sea west of 10.5 E, and a plain with a dry basin 0.3° in radius around 11.5 E, 45.5 N."""
    basin = np.hypot(longitude - 11.5, latitude - 45.5)
    return np.where(longitude < 11, 400 * (longitude - 10.5), np.minimum(1000 * (basin - 0.3), 200))


def land_only(longitude, latitude):
    return np.where(longitude < 10.5, 0, relief(longitude, latitude))


def coast_project(folder, evidence):
    """What shows the basin to be dry is the `evidence`."""
    floor = {"path": raster(folder / "relief.tif", relief, COAST, 0.05)}
    if evidence == "mask":
        floor["land_mask"] = raster(folder / "mask.tif", lambda longitude, _: 1.0 * (longitude > 11), COAST, 0.05)
        return project_of(folder, floor["path"], bathymetry=[floor])
    lift = 45 * (evidence == "ellipsoidal DEM")
    dem = {"path": raster(folder / "land.tif", lambda *place: land_only(*place) + lift, COAST, 0.01)}
    dem |= {"sea_floor": False, "heights": "ellipsoidal" if lift else "physical"}
    geoid = raster(folder / "geoid.tif", 45, COAST, 0.5)
    project = project_of(folder, dem["path"], bathymetry=[floor], geoid=geoid)
    return project.model_copy(update={"dem": (Dem.model_validate(dem),)})


@pytest.mark.parametrize("evidence", ["DEM", "ellipsoidal DEM", "mask", "DEM too large to read"])
def test_the_sea_is_drawn_where_it_is_and_not_in_a_dry_basin(tmp_path, monkeypatch, evidence):
    if evidence == "DEM too large to read":
        monkeypatch.setattr(hillshade, "_MOST_CELLS", 10_000)
    nodes = lay_out("0.1 deg", (10, 12, 45, 46), True, "EPSG:4326", None)
    grid = nodes.dataset().assign(physical_height=(nodes.dimensions, land_only(*nodes.positions).reshape(nodes.shape)))
    map_frame = MapFrame(grid)
    drawn = make_hillshade(coast_project(tmp_path, evidence), grid, map_frame)
    longitude = map_frame.positions(drawn.sea.shape)[0]
    assert drawn.sea[longitude < 10.48].all()
    assert not drawn.sea[longitude > 10.52].any()
    assert len(drawn.coast) == 1
    assert not drawn.shade[drawn.sea].any()


def test_a_profile_has_water_over_the_sea_floor_and_none_in_a_dry_basin(tmp_path):
    grid = grid_of("0.1 deg", (10, 12, 45, 46), None).assign_attrs(spacing="0.1 deg")
    profile = Profile(name="a", points=((10, 45.5), (11.5, 45.5)), variable="plane")
    samples = sample_profile(coast_project(tmp_path, "DEM"), profile, grid, None)
    assert samples.height[[0, -1]] == pytest.approx([0, -300], abs=1)
    assert samples.floor[[0, -1]] == pytest.approx([-200, -300], abs=1)
