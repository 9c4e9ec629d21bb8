"""Tiles, voids, dry basins, edges and coarse cells. Expected values are closed forms or polar quadrature."""

import numpy as np
import pytest
from pytest import approx

from isogal import InputError
from isogal.base.arrays import floats
from isogal.stages.publish.maps.hillshade import make_hillshade
from isogal.stages.publish.maps.projection import MapFrame
from tests.stages.publish.test_maps import grid_of
from tests.terrain import reference
from tests.terrain.raster_files import write_grid
from tests.terrain.worlds import corrector, flat, one, stations, write_raster

PIXEL = 1 / 1200
PLATE = 0.11196876


def cap(height, radius):
    return reference.attraction((10, 35, height), lambda *_: (height, 0.0, 2670), radius, azimuths=8)


def copernicus(folder, surface):
    """Two tiles that meet at 50 N, where the spacing changes."""
    x, y = np.arange(240) * PIXEL, np.arange(120) * PIXEL
    tiles = {"N49": (11.4 + x, 50 - y), "N50": (11.4 + 1.5 * x[:160], 50.1 - y)}
    return [write_grid(folder / f"{name}.tif", *axes, surface(*np.meshgrid(*axes))) for name, axes in tiles.items()]


@pytest.mark.parametrize("keys", [{}, {"missing": "sea-level"}])
def test_tiles_join_where_their_spacing_changes(tmp_path, keys):
    def surface(longitude, latitude):
        return 800 + 3000 * (longitude - 11.5) + 5000 * (latitude - 50) + np.zeros(1)

    dem = [{"path": copernicus(tmp_path, surface), **keys}, flat(tmp_path / "low.tif", 100, (11.5, 50))]
    latitude = 50 + np.array([-0.002, 0, 0.0004, 0.002])
    table = corrector(tmp_path, dem=dem, reduction={"radius": 4000}).correct(
        stations(11.5, latitude, surface(11.5, latitude))
    )
    exact = [
        reference.mass_correction((11.5, y, surface(11.5, y)[0]), surface, radius=4000, azimuths=36) for y in latitude
    ]
    assert floats(table, "height_residual") == approx(0, abs=1e-3)
    assert floats(table, "mass_correction") == approx(exact, abs=0.01)
    assert table["flags"].to_pylist() == [[]] * 4


def test_the_shaded_relief_of_such_tiles_has_no_seam(tmp_path):
    dem = [{"path": copernicus(tmp_path, lambda _, latitude: 800 + 5000 * (latitude - 50))}]
    grid = grid_of("200 m", (11.45, 11.55, 49.96, 50.04), None)
    shade = make_hillshade(corrector(tmp_path, dem=dem).project, grid, MapFrame(grid)).shade
    middle = shade[50:-50, 50:-50]
    assert np.median(middle) == approx(-np.tanh(1), abs=0.01)
    assert middle[middle != 0].max() < -0.5
    assert (middle != 0).mean() > 0.98


def test_tiles_more_than_a_pixel_apart_join(tmp_path):
    corners = {"south": (9.5, 35.0), "north": (9.504, 35.503)}
    tiles = [write_raster(tmp_path / f"{key}.tif", np.full((50, 99), 800), *at, 0.01) for key, at in corners.items()]
    topography = corrector(tmp_path, dem=[{"path": tiles}, flat(tmp_path / "low.tif", 100)]).terrain.topography
    assert topography.height_at(np.full(40, 10.0), np.linspace(34.99, 35.03, 40)) == approx(800)


def test_a_small_void_in_the_bathymetry_is_no_island(tmp_path):
    keys = {
        "dem": [flat(tmp_path / "zero.tif", 0)],
        "bathymetry": [{"path": holed(tmp_path, np.s_[148:153, 148:153], -200)}],
    }
    row = one(corrector(tmp_path, reduction={"radius": 9000}, **keys), 0, "marine", (10, 35))
    assert row["flags"] == ["filled_void"]
    assert row["bathymetric_correction"] == approx(cap(200, 9000) * 1640 / 2670, abs=0.01)


def holed(tmp_path, hole, height=3000, size=301):
    cells = np.full((size, size), height, "int16")
    cells[hole] = -32768
    return write_raster(tmp_path / "dem.tif", cells, 10 - 150 * PIXEL, 35 + 150 * PIXEL, PIXEL, nodata=-32768)


@pytest.mark.parametrize("hole", [np.s_[148:153, 148:153], np.s_[141:160, 90:200]], ids=["tiny", "long"])
@pytest.mark.parametrize(("keys", "coarse"), [({}, True), ({"missing": "sea-level"}, False)])
def test_a_small_void_is_filled_from_its_rim(tmp_path, hole, keys, coarse):
    dem = [{"path": holed(tmp_path, hole), **keys}, *[flat(tmp_path / "low.tif", 2000, step=0.1)] * coarse]
    row = one(corrector(tmp_path, dem=dem, reduction={"radius": 9000}), 3000, place=(10, 35))
    assert (row["flags"], row["dem_height"]) == (["filled_void"], 3000)
    assert row["mass_correction"] == approx(cap(3000, 9000), abs=0.01)


@pytest.mark.parametrize(("hole", "step"), [(np.s_[110:190, 110:190], 0.1), (np.s_[135:165, 135:165], 2 * PIXEL)])
@pytest.mark.parametrize("keys", [{}, {"missing": "sea-level"}])
def test_a_void_that_the_next_dem_resolves_falls_to_it(tmp_path, hole, step, keys):
    dem = [{"path": holed(tmp_path, hole), **keys}, flat(tmp_path / "next.tif", 2900, reach=20e3, step=step)]
    assert corrector(tmp_path, dem=dem).terrain.topography.height_at([10], [35]) == [2900]


def test_a_large_void_in_mountains_is_no_sea(tmp_path):
    dem = [{"path": holed(tmp_path, np.s_[110:190, 110:190]), "missing": "sea-level"}]
    row = one(corrector(tmp_path, dem=dem, reduction={"radius": 3000}), 3000, place=(10.04, 35))
    assert row["flags"] == ["incomplete_dem"]


def test_a_narrow_fjord_is_sea_although_the_next_dem_has_land(tmp_path):
    cells = np.full((301, 301), 600.0)
    cells[:, :52] = 2
    cells[:, :50] = cells[149:152, :200] = np.nan
    fine = write_raster(tmp_path / "dem.tif", cells, 10 - 150 * PIXEL, 35 + 150 * PIXEL, PIXEL)
    dem = [{"path": fine, "missing": "sea-level"}, flat(tmp_path / "next.tif", 400)]
    assert corrector(tmp_path, dem=dem).terrain.topography.height_at([10, 9.9], [35, 35.05]).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("edge", "following", "expected"), [(1000, 900, 900), (1000, -50, 0), (1000, None, np.nan), (0, None, 0)]
)
def test_an_absent_tile_is_sea_only_if_nothing_shows_land(tmp_path, caplog, edge, following, expected):
    corners = (9.8, 35.2), (9.8, 35.0), (10.0, 35.2)
    tiles = [write_raster(tmp_path / f"{x}_{y}.tif", np.full((20, 20), edge), x, y, 0.01) for x, y in corners]
    dem = [{"path": tiles, "missing": "sea-level"}, *([flat(tmp_path / "next.tif", following)] if following else [])]
    heights = corrector(tmp_path, dem=dem).terrain.topography.height_at([10.1], [34.9])
    assert heights == approx([expected], nan_ok=True)
    assert ("absent tile" in caplog.text) == np.isnan(expected)


def basin(tmp_path, name, step, sea=-100.0):
    """Land at 50 m with a basin down to -80 m around 10 E, 35 N, and the sea west of 9.8 E."""
    x, y = np.arange(9.5, 10.5, step), np.arange(35.4, 34.6, -step)
    east, north = np.meshgrid(x, y)
    heights = np.clip(2000 * np.hypot(east - 10, north - 35) - 160, -80, 50)
    return write_grid(tmp_path / name, x, y, np.where(east < 9.8, sea, heights))


def sea_attraction(station, relief, dry):
    surface = reference.bilinear(relief)

    def water(longitude, latitude, _):
        return 0.0, np.minimum(surface(longitude, latitude), 0) * ((longitude < 9.85) | (not dry)), 2670 - 1030

    return reference.attraction(station, water, 25_000, azimuths=120, growth=1.06)


@pytest.mark.parametrize("evidence", ["none", "land DEM", "land_mask", "sea_mask", "relief in another file"])
def test_what_shows_a_basin_to_be_dry(tmp_path, evidence):
    relief = basin(tmp_path, "relief.tif", 0.01)
    first = {"land DEM": basin(tmp_path, "a.tif", 0.005, 0), "relief in another file": basin(tmp_path, "b.tif", 0.005)}
    bathymetry = {"path": relief}
    if evidence.endswith("mask"):
        x, y = np.arange(9.5, 10.5, 0.02), np.arange(35.4, 34.6, -0.02)
        marked = (np.meshgrid(x, y)[0] > 9.85) == (evidence == "land_mask")
        bathymetry[evidence] = write_grid(tmp_path / "mask.tif", x, y, marked)
    dry = evidence not in ("none", "relief in another file")
    dem = [first.get(evidence, relief)]
    correct = corrector(tmp_path, dem=dem, bathymetry=[bathymetry], reduction={"radius": 25_000})
    row = one(correct, 900, "airborne", (10, 35))
    assert row["dem_height"] == (-80 if dry else 0)
    assert row["bathymetric_correction"] == approx(sea_attraction((10, 35, 900), relief, dry), abs=0.02)
    assert correct.terrain.topography.height_at([9.7], [35]) == [0]


def without_the_basin(tmp_path, relief, gap):
    """A land-only DEM that leaves out the sea and the basin: as empty pixels, or as the middle one of three tiles."""
    x, y = np.arange(9.5, 10.49, 0.005), np.arange(35.39, 34.61, -0.005)
    heights = reference.bilinear(relief)(*np.meshgrid(x, y))
    heights[heights < 0] = np.nan
    parts = [np.s_[:]] if gap == "empty pixels" else [np.s_[:76], np.s_[125:]]
    tiles = [write_grid(tmp_path / f"land{n}.tif", x[part], y, heights[:, part]) for n, part in enumerate(parts)]
    return {"path": tiles, "missing": "sea-level"}


@pytest.mark.parametrize("evidence", ["land_mask", "sea_mask", "station"])
@pytest.mark.parametrize(("gap", "has_next"), [("empty pixels", True), ("empty pixels", False), ("absent tile", True)])
def test_a_gap_that_is_known_to_be_dry_is_not_at_sea_level(tmp_path, gap, has_next, evidence):
    relief = basin(tmp_path, "relief.tif", 0.01)
    bathymetry = {"path": relief}
    if evidence != "station":
        x, y = np.arange(9.5, 10.5, 0.02), np.arange(35.4, 34.6, -0.02)
        marked = (np.meshgrid(x, y)[0] > 9.85) == (evidence == "land_mask")
        bathymetry[evidence] = write_grid(tmp_path / "mask.tif", x, y, marked)
    dem = [without_the_basin(tmp_path, relief, gap), *[relief] * has_next]
    correct = corrector(tmp_path, dem=dem, bathymetry=[bathymetry], reduction={"radius": 15_000})
    height, kind = (-80, "land") if evidence == "station" else (900, "airborne")
    row = one(correct, height, kind, (10, 35))
    rock = reference.mass_correction((10, 35, height), reference.bilinear(relief), False, 15_000, azimuths=36)
    exact = rock + 2 * PLATE * min(height, 0)
    assert (row["dem_height"], row["bathymetric_correction"], row["flags"]) == (-80, 0, [])
    assert row["mass_correction"] == approx(exact, abs=0.02)
    assert correct.terrain.topography.height_at([9.7], [35]) == [0]


@pytest.mark.parametrize("key", ["land_mask", "sea_mask"])
@pytest.mark.parametrize("name", ["mask.tif", "mask.nc"])
def test_a_mask_that_declares_0_as_its_void_code(tmp_path, key, name):
    x, y = 9.9 + 0.02 * np.arange(11), 35.1 - 0.02 * np.arange(11)
    # One column of pixels is dry, from 9.99 to 10.01 E.
    marks = np.tile((np.arange(11) == 5) == (key == "land_mask"), (11, 1)).astype("uint8")
    if name == "mask.tif":
        mask = write_raster(tmp_path / name, marks, x[0], y[0], 0.02, nodata=0)
    else:
        mask = write_grid(tmp_path / name, x, y, marks, missing_value=np.float32(0))
    relief = basin(tmp_path, "relief.tif", 0.01)
    topography = corrector(tmp_path, dem=[relief], bathymetry=[{"path": relief, key: mask}]).terrain.topography
    assert topography.height_at([9.7, 9.988, 9.992, 10.008, 10.012], [35] * 5).tolist() == [0, 0, -80, -80, 0]


def test_another_void_code_of_a_sea_mask_is_no_evidence(tmp_path):
    mask = write_raster(tmp_path / "mask.tif", np.full((11, 11), 255, "uint8"), 9.9, 35.1, 0.02, nodata=255)
    relief = basin(tmp_path, "relief.tif", 0.01)
    topography = corrector(tmp_path, dem=[relief], bathymetry=[{"path": relief, "sea_mask": mask}]).terrain.topography
    assert topography.height_at([10, 10], [35, 35], np.array([np.nan, -80])).tolist() == [0, -80]


def test_a_land_station_shows_its_basin_to_be_dry_and_no_other_row(tmp_path):
    relief = basin(tmp_path, "relief.tif", 0.01)
    correct = corrector(tmp_path, dem=[relief], bathymetry=[{"path": relief}], reduction={"radius": 25_000})
    longitude, height = np.array([10, 10.07, 9.9]), np.array([-80, -20, 40])
    table = correct.correct(stations(longitude, 35, height))
    exact = [sea_attraction((x, 35, z), relief, z < 0) for x, z in zip(longitude, height, strict=True)]
    assert floats(table, "height_residual") == approx(0, abs=1e-3)
    assert floats(table, "bathymetric_correction") == approx(exact, abs=0.003)
    assert table.slice(2).to_pylist() == correct.correct(stations(9.9, 35, 40)).to_pylist()


@pytest.mark.parametrize(("sea", "warns"), [(50, False), (-100, True), (-2000, False)])
def test_a_dem_is_of_the_land_if_its_low_ground_is_closed_and_shallow(tmp_path, caplog, sea, warns):
    keys = {
        "dem": [basin(tmp_path, "a.tif", 0.005, sea)],
        "bathymetry": [{"path": basin(tmp_path, "b.tif", 0.01, sea)}],
    }
    assert corrector(tmp_path, **keys).terrain.topography.height_at([10], [35]) == [-80 if sea > 0 else 0]
    assert ("sea_floor = false" in caplog.text) == warns


def test_a_polder_station_leaves_the_open_sea_wet(tmp_path):
    x, y = np.arange(9.5, 10.5, 0.01), np.arange(35.4, 34.6, -0.01)
    relief = write_grid(tmp_path / "relief.tif", x, y, np.where(np.meshgrid(x, y)[0] < 9.9, -300.0, -4.0))
    topography = corrector(tmp_path, dem=[relief], bathymetry=[{"path": relief}]).terrain.topography
    [(drained, rows)] = topography.by_basin(np.array([10.0, 9.7]), np.array([35.0, 35.0]), np.array([-4, np.nan]))
    assert rows.tolist() == [0]
    assert drained.height_at([10.2, 9.7], [35, 35]).tolist() == [-4, 0]


def test_depths_that_do_not_say_so_are_refused_as_bathymetry(tmp_path):
    keys = {"dem": [flat(tmp_path / "dem.tif", 0)], "bathymetry": [{"path": flat(tmp_path / "sea.tif", 1000)}]}
    with pytest.raises(InputError, match=r'sea\.tif.*positive = "down"'):
        corrector(tmp_path, **keys)
    keys["bathymetry"][0]["positive"] = "down"
    assert one(corrector(tmp_path, **keys), 0, "marine")["bathymetric_correction"] == approx(69.458, abs=1e-3)


@pytest.mark.parametrize(("step", "east"), [(1 / 60, False), (PIXEL, True)])
def test_the_step_at_the_edge_of_a_dem(tmp_path, step, east):
    count = round(0.15 / step)
    west, north = (10.00031 - 2 * count * step, 35.15) if east else (9.85, 35.00031)
    dem = [write_raster(tmp_path / "fine.tif", np.full((2 * count + 1,) * 2, 800), west, north, step)]
    dem.append(flat(tmp_path / "coarse.tif", 1100, step=0.1))
    across = 0.00031 + np.array([-500, -150, -40, 40, 300, 700]) / 1e5
    longitude, latitude = np.broadcast_arrays(10 + across * east, 35 + across * (not east))
    correct = corrector(tmp_path, dem=dem, reduction={"radius": 8000})
    table = correct.correct(stations(longitude, latitude, 800))

    def surface(x, y):
        return np.where(np.atleast_1d(x - 10 if east else y - 35) > 0.00031, 1100.0, 800.0)

    places = zip(longitude, latitude, strict=True)
    exact = [reference.mass_correction((x, y, 800), surface, radius=8000, azimuths=240) for x, y in places]
    assert floats(table, "mass_correction") == approx(exact, abs=0.06)
    assert one(correct, 800, place=(longitude[2], latitude[2])) == table.to_pylist()[2]


@pytest.mark.parametrize(
    ("step", "keys", "blend"), [(0.1, {}, 11_119), (2 * PIXEL, {}, None), (0.1, {"near_radius": 250}, None)]
)
def test_the_near_station_rule_follows_the_cell_size(tmp_path, step, keys, blend):
    dem = [flat(tmp_path / "dem.tif", 1500, reach=25e3, step=step)]
    row = one(corrector(tmp_path, dem=dem, reduction={"radius": 20_000, **keys}), 1100)

    def rock(longitude, latitude, distance):
        faded = np.minimum(distance / blend, 1) if blend else distance > 250
        return 1100 + 400 * (3 * faded**2 - 2 * faded**3), 0.0, 2670

    exact = reference.attraction((10.003, 35.002, 1100), rock, 20_000, azimuths=8)
    assert row["mass_correction"] == approx(exact, abs=0.05)


def test_the_sea_floor_moves_through_a_station_on_it_and_not_for_a_ship(tmp_path):
    floor = flat(tmp_path / "floor.tif", -200, reach=12e3, step=2 * PIXEL)
    correct = corrector(tmp_path, dem=[floor], bathymetry=[{"path": floor}], reduction={"radius": 9000})
    for kind, height, lowered in (("seafloor", -220, 20), ("marine", 0, 0)):
        row = one(correct, height, kind)

        def water(longitude, latitude, distance, lowered=lowered):
            return 0.0, -200 - lowered * (distance < 250), 2670 - 1030

        exact = reference.attraction((10.003, 35.002, height), water, 9000, azimuths=8)
        assert row["bathymetric_correction"] == approx(exact, abs=0.01)
        assert row["mass_correction"] == approx(2 * PLATE * height, abs=1e-3)


def test_the_voids_of_mont_blanc_are_no_pits(shared, tmp_path):
    dem = [str(shared / "data/alps" / name) for name in ("srtm_mont_blanc.tif", "etopo5.nc")]
    with_coarse, alone = (corrector(tmp_path, dem=dem[:count]).terrain.topography for count in (2, 1))
    raster = alone.dems[0].raster
    places = raster.places(*np.add(np.nonzero(np.isnan(raster.read(10, 350, 10, 350))), 10.0))
    assert len(places[0]) > 10_000
    assert with_coarse.height_at(*places) == approx(alone.height_at(*places))
