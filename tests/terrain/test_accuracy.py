"""The kernel against the slow reference, on synthetic mountains."""

import numpy as np
import pytest
from pytest import approx

import isogal
from isogal.base.arrays import floats
from tests.terrain import reference
from tests.terrain.worlds import corrector, mountains, stations, write_raster

LONGITUDE, LATITUDE = np.random.default_rng(5).uniform((10.23, 46.73), (10.27, 46.77), (5, 2)).T
QUICK = {"azimuths": 240, "growth": 1.04}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("mountains")


@pytest.fixture(scope="module")
def dems(folder):
    return [
        write_raster(folder / "fine.tif", mountains((601, 601), 80, 35, 1, 3000), 10, 47, 1 / 1200),
        write_raster(folder / "coarse.tif", mountains((301, 421), 1600, 6, 2, 2500), 7, 49, 1 / 60),
    ]


@pytest.fixture(scope="module")
def surface(dems):
    return reference.nested(*map(reference.bilinear, dems))


def places(surface, residual=0.0):
    return list(zip(LONGITUDE, LATITUDE, surface(LONGITUDE, LATITUDE) + residual, strict=True))


def assert_close(values, exact, limit=0.02):
    error = np.asarray(values) - exact
    assert np.sqrt(np.mean(error**2)) < limit, error
    assert np.abs(error).max() < 2.5 * limit, error


def test_the_reference_gives_the_published_cap():
    assert reference.attraction((10, 35, 1000), lambda *_: (1000, 0, 2670), azimuths=8) == approx(113.080, abs=1e-3)


def test_steep_terrain_and_that_the_fine_setting_is_finer(dems, surface):
    here = places(surface, np.array([0, -45, 30, 5, -10]))
    exact = [reference.mass_correction(station, surface, azimuths=500, growth=1.02) for station in here]
    default, fine = (
        isogal.mass_correction(*zip(*here, strict=True), dems, accuracy=word) for word in ("default", "fine")
    )
    assert_close(default, exact)
    assert_close(fine, exact, 0.006)
    assert np.abs(fine - exact).sum() < np.abs(default - exact).sum()


def test_aircraft_and_tunnels(dems, surface):
    here = places(surface, np.array([3000, 300, 1.5, -20, -800]))
    exact = [reference.mass_correction(station, surface, shift=False, **QUICK) for station in here]
    assert_close(isogal.mass_correction(*zip(*here, strict=True), dems, near_station="none"), exact)


def test_blend(dems, surface):
    def blended(longitude, latitude, distance):
        faded = np.minimum(distance / 250, 1)
        return surface(longitude, latitude) + 25 * (1 - 3 * faded**2 + 2 * faded**3), 0, 2670

    here = places(surface, 25)
    exact = [reference.attraction(station, blended, 3000) for station in here]
    assert_close(isogal.mass_correction(*zip(*here, strict=True), dems, radius=3000, near_station="blend"), exact)


@pytest.mark.parametrize("radius", [100, 250, 700, 5240, 22500])
def test_any_radius(dems, surface, radius):
    here = places(surface, 8)
    exact = [reference.mass_correction(station, surface, radius=radius, **QUICK) for station in here]
    assert_close(isogal.mass_correction(*zip(*here, strict=True), dems, radius=radius), exact)


@pytest.mark.parametrize("pixel", [1, 30])
def test_a_projected_dem_with_a_reach(folder, dems, surface, pixel):
    values = mountains((701, 701), pixel, 30, 3, surface(10.25, 46.75)[0])
    west, north = 595_470 - 350 * pixel, 5_178_140 + 350 * pixel
    lidar = write_raster(folder / f"lidar{pixel}.tif", values, west, north, pixel, "EPSG:25832")
    near = reference.bilinear(lidar)
    longitude, latitude = 10.25 + np.array([0, 3e-4, -5e-4]), 46.75 + np.array([0, 4e-4, 1e-4])
    height = near(longitude, latitude)

    def faces(x, y, distance):
        return np.where(distance < 250, near(x, y), surface(x, y)), 0, 2670

    exact = [reference.attraction(station, faces, **QUICK) for station in zip(longitude, latitude, height, strict=True)]
    assert_close(isogal.mass_correction(longitude, latitude, height, [{"path": lidar, "reach": 250}, *dems]), exact)


def test_a_density_raster(folder, dems, surface):
    rock = np.where(mountains((401, 401), 400, 10, 4, 0) > 0, 2850, 2400)
    path = write_raster(folder / "density.tif", rock, 9.25, 47.75, 0.005)
    inside = reference.bilinear(path)

    def density(longitude, latitude):
        return np.nan_to_num(inside(longitude, latitude), nan=2670)

    here = places(surface, 5)
    exact = [reference.mass_correction(station, surface, density=density, azimuths=500) for station in here]
    assert_close(isogal.mass_correction(*zip(*here, strict=True), dems, density=path), exact)


def test_densities_in_grams_are_refused(folder, dems):
    path = write_raster(folder / "grams.tif", np.full((9, 9), 2.67), 10, 47, 0.1)
    with pytest.raises(isogal.InputError, match="g/cm³"):
        isogal.mass_correction(10.25, 46.75, 0, dems, density=path)


def test_a_coast(folder):
    relief = write_raster(folder / "coast.tif", mountains((481, 641), 800, 8, 6, -200), 7.6, 48.75, 1 / 120)
    exact = reference.bilinear(relief)
    height = np.maximum(exact(LONGITUDE, LATITUDE), 0)
    table = corrector(folder, dem=[relief], bathymetry=[{"path": relief}]).correct(
        stations(LONGITUDE, LATITUDE, height)
    )
    bodies = {
        "mass_correction": lambda x, y, _: (np.maximum(exact(x, y), 0), 0, 2670),
        "bathymetric_correction": lambda x, y, _: (0, np.minimum(exact(x, y), 0), 1640),
    }
    for name, faces in bodies.items():
        here = zip(LONGITUDE, LATITUDE, height, strict=True)
        assert_close(floats(table, name), [reference.attraction(station, faces, **QUICK) for station in here])


@pytest.mark.parametrize("depth", [5, 120, 260, 1500])
@pytest.mark.slow
def test_a_ship_over_a_rough_sea_floor(tmp_path, depth):
    """From 230 m down, the points no longer close in on the station."""
    rough = mountains((241, 241), 80, 35, 1, 3000)
    floor = write_raster(tmp_path / "floor.tif", 0.3 * (rough.min() - rough) - 1, 10.15, 46.85, 1 / 1200)
    exact = reference.bilinear(floor)
    height = np.maximum(exact(LONGITUDE, LATITUDE) + depth, 0)
    settings = {"dem": [floor], "bathymetry": [{"path": floor}], "reduction": {"radius": 4000}}
    table = corrector(tmp_path, **settings).correct(stations(LONGITUDE, LATITUDE, height, kind="marine"))
    sea = [
        reference.attraction(station, lambda x, y, _: (0, exact(x, y), 1640), radius=4000, **QUICK)
        for station in zip(LONGITUDE, LATITUDE, height, strict=True)
    ]
    assert_close(floats(table, "bathymetric_correction"), sea, 0.005)


@pytest.mark.parametrize("latitude", [0, 46, 80])
def test_level_ground_beside_a_cliff(tmp_path, latitude):
    """Near the poles a cliff two pixels to the east is far closer than a pixel is long."""
    heights = np.tile(np.where(np.arange(401) < 200, 500.0, 650.0), (101, 1))
    dem = write_raster(tmp_path / "cliff.tif", heights, 10, latitude + 50 / 1200, 1 / 1200)
    surface = reference.bilinear(dem)
    here = [(10 + (199 - apart) / 1200, latitude + 0.3 / 1200, 500.0) for apart in (1.05, 1.6, 2.3, 6.4)]
    exact = [reference.attraction(at, lambda x, y, _: (surface(x, y), 0, 2670), radius=2000, **QUICK) for at in here]
    assert_close(isogal.mass_correction(*zip(*here, strict=True), [dem], radius=2000), exact, 0.006)


@pytest.mark.parametrize("accuracy", ["default", "fine"])
def test_round_coordinates_on_the_edges_and_middles_of_cells(dems, accuracy):
    """A tenth of a millimetre to one side or the other, the windows differ, and a station must get one or the other."""
    longitude, latitude = (start + np.arange(64) * 0.00125 for start in (10.21, 46.71))
    for here in ((longitude.round(5), np.full(64, 46.7512)), (np.full(64, 10.2513), latitude.round(5))):
        on, *beside = (
            isogal.mass_correction(*(axis + step for axis in here), np.full(64, 3000.0), dems, accuracy=accuracy)
            for step in (0, -1e-9, 1e-9)
        )
        assert np.abs(on - beside).min(axis=0).max() < 1e-3


def test_a_glacier(folder, dems, surface):
    north, east = np.mgrid[-1:1:201j, -1:1:201j]
    path = write_raster(folder / "ice.tif", np.maximum(300 * (0.9 - north**2 - east**2), 0), 10.23, 46.77, 2e-4)
    thickness = reference.bilinear(path)

    def faces(x, y, _):
        top = surface(x, y)
        return top, top - np.nan_to_num(thickness(x, y)), 2670 - 917

    here = [*places(surface), (10.3, 46.75, surface(10.3, 46.75)[0])]
    table = corrector(folder, dem=dems, ice=[{"thickness": path}]).correct(
        stations(*map(np.array, zip(*here, strict=True)))
    )
    assert_close(
        floats(table, "ice_correction"), [reference.attraction(station, faces, 9000) for station in here], 0.005
    )


def test_zones(folder, dems, surface):
    here = places(surface)
    correct = corrector(folder, dem=dems, reduction={"zones": [250, 5240, 28800]})
    table = correct.correct(stations(*map(np.array, zip(*here, strict=True))))
    zones = np.array(table["terrain_correction_by_zone"].to_pylist())
    assert zones.sum(axis=1) == approx(floats(table, "terrain_correction"), abs=1e-9)
    for index, radius in enumerate([250, 5240, 28800]):
        exact = [
            reference.attraction(
                station, lambda x, y, _, level=station[2]: (level, surface(x, y), 2670), radius, **QUICK
            )
            for station in here
        ]
        assert_close(zones[:, : index + 1].sum(axis=1), exact, 0.03)


@pytest.mark.parametrize("west", [179.75, -180.25, 359.75])
def test_the_antimeridian_and_longitudes_to_360(folder, west):
    values = mountains((601, 601), 80, 25, 7)
    results = []
    for start in (9.75, west):
        halves = [
            write_raster(folder / f"half{start}_{first}.tif", values[:, first:last], east, -16.75, 1 / 1200)
            for first, last, east in ((0, 300, start), (300, 601, (start + 180.25) % 360 - 180))
        ]
        longitude = (start + np.array([0.24, 0.25, 0.27]) + 180) % 360 - 180
        results.append(
            isogal.mass_correction(longitude, -17, 4000, [{"path": halves}], radius=20e3, near_station="none")
        )
    assert results[1] == approx(results[0], abs=0.01)


def test_no_result_depends_on_the_other_stations(folder, dems, surface):
    longitude, latitude = np.random.default_rng(1).uniform((9.9, 46.4), (10.6, 47.1), (600, 2)).T
    table = stations(longitude, latitude, surface(longitude, latitude) + 3)
    together = floats(corrector(folder / "a", dem=dems).in_parallel(table), "mass_correction")
    correct = corrector(folder / "b", dem=dems)
    alone = [correct.correct(table.slice(row, 1))["mass_correction"][0].as_py() for row in range(0, 600, 15)]
    assert alone == approx(together[::15], abs=1e-7)
