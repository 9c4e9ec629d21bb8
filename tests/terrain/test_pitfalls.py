"""Inputs with a closed-form answer, on which terrain programs are known to go wrong."""

import logging
import re

import numpy as np
import pytest
from pytest import approx

import isogal
from tests.terrain.worlds import corrector, flat, one, stations, write_raster


@pytest.mark.parametrize(
    ("height", "reach", "expected"),
    [(1000, 200e3, 113.080), (1000, 500e3, 113.080), (1500, 200e3, 169.356), (3000, 200e3, 337.123)],
)
def test_a_plateau_is_a_spherical_cap(tmp_path, height, reach, expected):
    row = one(corrector(tmp_path, dem=[flat(tmp_path / "dem.tif", height, reach=reach)]), height)
    assert row["mass_correction"] == approx(expected, abs=1e-3)
    assert row["terrain_correction"] == approx(0, abs=1e-3)
    assert row["complete_bouguer_anomaly"] == approx(row["simple_bouguer_anomaly"], abs=1e-3)
    assert row["flags"] == []


def test_a_short_dem_is_flagged_and_the_suggested_radius_fits(tmp_path):
    dem = flat(tmp_path / "dem.tif", 1000, reach=50e3)
    correct = corrector(tmp_path, dem=[dem])
    table = correct.correct(stations(10, 35, 1000))
    row = table.to_pylist()[0]
    assert row["flags"] == ["incomplete_dem"]
    assert row["mass_correction"] is row["bathymetric_correction"] is row["complete_bouguer_anomaly"] is None
    with pytest.raises(isogal.InputError, match=r"dem\.tif") as refusal:
        correct.check_coverage(1, table)
    radius = float(re.search(r"radius = (\d+)", str(refusal.value))[1])
    assert 50e3 < radius < 55.5e3
    assert one(corrector(tmp_path, dem=[dem], reduction={"radius": radius}), 1000, place=(10, 35))["flags"] == []


def test_only_stations_that_reach_the_edge_are_flagged(tmp_path, caplog):
    # The DEM ends at 36.85°, which is 166,735 m north of 35.347°.
    correct = corrector(tmp_path, dem=[flat(tmp_path / "dem.tif", 1000)])
    table = correct.correct(stations(10, [35.33, 35.36, 40], 1000))
    assert table["flags"].to_pylist() == [[], ["incomplete_dem"], ["incomplete_dem"]]
    assert table["mass_correction"][0].as_py() == approx(113.080, abs=1e-3)
    with caplog.at_level(logging.WARNING):
        correct.check_coverage(3, table.slice(1))
    assert "2 of 3 stations" in caplog.text


def test_a_station_under_the_surface(tmp_path):
    dem = [flat(tmp_path / "dem.tif", 1000)]
    rows = {
        rule: one(corrector(tmp_path, dem=dem, reduction={"near_station": rule}), 985) for rule in ("none", "shift")
    }
    assert rows["none"]["height_residual"] == approx(-15)
    assert rows["none"]["mass_correction"] == approx(109.732, abs=1e-3)
    # Taking away the disc 15 m thick and 250 m wide that pulled upward.
    disc = 0.11196876 * (15 + 250 - np.hypot(15, 250))
    assert rows["shift"]["mass_correction"] == approx(109.732 + disc, abs=2e-3)


def test_a_ship(tmp_path):
    floor = flat(tmp_path / "floor.tif", -1000)
    row = one(corrector(tmp_path, dem=[floor], bathymetry=[{"path": floor}]), 0, "marine")
    assert (row["mass_correction"], row["dem_height"]) == (0, 0)
    assert row["bathymetric_correction"] == approx(69.458, abs=1e-3)


def test_the_geoid_raises_the_sea_too(tmp_path):
    floor, geoid = flat(tmp_path / "floor.tif", -1000), flat(tmp_path / "geoid.tif", 45)
    keys = {"dem": [floor], "bathymetry": [{"path": floor}], "geoid": [geoid], "reduction": {"indirect_effect": True}}
    for heights, mass in (("ellipsoidal", 5.104), ("physical", 0)):
        row = one(corrector(tmp_path, heights, **keys), 0, "marine", geoid=45)
        assert row["mass_correction"] == approx(mass, abs=2e-3)
        assert row["bathymetric_correction"] == approx(69.458, abs=1e-3)
        assert row["indirect_effect"] == approx(45 * (0.30863 - 0.11343), abs=5e-3)


def test_a_station_on_a_lake(tmp_path):
    lake = {"depth": flat(tmp_path / "depth.tif", 100), "level": 372}
    row = one(corrector(tmp_path, dem=[flat(tmp_path / "dem.tif", 372)], lake=[lake]), 372)
    assert row["mass_correction"] == approx(42.148, abs=1e-3)
    assert row["mass_correction"] - row["lake_correction"] == approx(35.056, abs=1e-3)


def test_ice_moves_with_the_dem(tmp_path):
    correct = corrector(
        tmp_path, dem=[flat(tmp_path / "dem.tif", 372)], ice=[{"thickness": flat(tmp_path / "i.tif", 100)}]
    )
    assert one(correct, 372)["ice_correction"] == approx(7.092 * 1753 / 1670, abs=2e-3)
    # Left in place, 10 m of ice above the station would cost 1.5 mGal.
    assert one(correct, 362)["ice_correction"] == approx(7.092 * 1753 / 1670, abs=0.3)


@pytest.mark.parametrize("with_sea_elsewhere", [False, True])
def test_dry_land_below_sea_level(tmp_path, with_sea_elsewhere):
    sea = [{"path": flat(tmp_path / "sea.tif", -50, centre=(30, 35))}] if with_sea_elsewhere else []
    row = one(corrector(tmp_path, dem=[flat(tmp_path / "dem.tif", -3)], bathymetry=sea), -3)
    assert (row["bathymetric_correction"], row["height_residual"]) == (0, 0)
    assert row["mass_correction"] == approx(-3 * 0.11197 * (1 + 0.0131), abs=1e-3)


@pytest.mark.parametrize("entry", [{"height": 500}, {"height": 545, "heights": "ellipsoidal"}])
def test_the_height_residual_compares_like_with_like(tmp_path, entry):
    dem = {"path": flat(tmp_path / "dem.tif", entry["height"]), "heights": entry.get("heights", "physical")}
    row = one(corrector(tmp_path, "ellipsoidal", dem=[dem], geoid=[flat(tmp_path / "geoid.tif", 45)]), 500, geoid=45)
    assert (row["dem_height"], row["height_residual"]) == (500, 0)
    assert row["terrain_correction"] == approx(0, abs=1e-3)


def test_a_geoid_that_ends_within_the_radius_is_named(tmp_path):
    geoid = flat(tmp_path / "geoid.tif", 45, reach=80e3)
    correct = corrector(tmp_path, "ellipsoidal", dem=[flat(tmp_path / "dem.tif", 500)], geoid=[geoid])
    with pytest.raises(isogal.InputError, match=r"geoid\.tif \(geoid\)"):
        correct.check_coverage(1, correct.correct(stations(10, 35, 500, geoid=45)))


@pytest.mark.parametrize("nodata", [-32768, None])
def test_a_void_goes_to_the_next_dem(tmp_path, nodata):
    cells = np.array([[1000, 1000], [1000, -32768]], "int16")
    dem = [
        write_raster(tmp_path / "void.tif", cells, 10, 35.001, 0.001, nodata=nodata),
        flat(tmp_path / "dem.tif", 990),
    ]
    row = one(corrector(tmp_path, dem=dem), 990, place=(10.0005, 35.0005))
    assert (row["dem_height"], row["flags"]) == (990, [])


def test_a_void_under_the_station_is_filled_and_flagged(tmp_path):
    cells = np.full((401, 501), 1000, "int16")
    cells[200:202, 250] = -32768
    dem = write_raster(tmp_path / "dem.tif", cells, 7.5, 37, 0.01, nodata=-32768)
    table = corrector(tmp_path, dem=[dem]).correct(stations([10.002, 10.3], 35, 1000))
    assert table["flags"].to_pylist() == [["filled_void"], []]
    assert table["dem_height"].to_pylist() == [1000, 1000]
    assert table["mass_correction"].to_pylist() == approx([113.080] * 2, abs=1e-3)


def test_a_wide_void_is_not_filled(tmp_path):
    cells = np.full((401, 501), 1000.0)
    cells[100:130, 240:270] = np.nan
    assert one(corrector(tmp_path, dem=[write_raster(tmp_path / "d.tif", cells, 7.5, 37, 0.01)]), 1000)["flags"] == [
        "incomplete_dem"
    ]


def test_gaps_of_a_land_only_grid_are_at_sea_level(tmp_path):
    island = np.full((41, 41), np.nan)
    island[10:31, 10:31] = 100
    land_only = {"path": write_raster(tmp_path / "a.tif", island, 9.8, 35.2, 0.01), "missing": "sea-level"}
    whole = write_raster(tmp_path / "b.tif", np.pad(np.nan_to_num(island), 250), 7.3, 37.7, 0.01)
    rows = [one(corrector(tmp_path, dem=[dem]), 100) for dem in (land_only, whole)]
    assert rows[0]["flags"] == []
    assert rows[0]["mass_correction"] == approx(rows[1]["mass_correction"], abs=1e-4)


def test_reach_ends_a_dem(tmp_path):
    near = {"path": flat(tmp_path / "near.tif", 1000), "reach": 5240}
    row = one(corrector(tmp_path, dem=[near, flat(tmp_path / "far.tif", 0)]), 1000)
    assert row["mass_correction"] == approx(0.11196876 * (1000 + 5240 - np.hypot(1000, 5240)), abs=0.05)
    assert one(corrector(tmp_path, dem=[near]), 1000)["flags"] == ["incomplete_dem"]


def test_heights_in_feet(tmp_path):
    dem = {"path": flat(tmp_path / "dem.tif", 1000 / 0.3048), "unit": "ft"}
    assert one(corrector(tmp_path, dem=[dem]), 1000)["mass_correction"] == approx(113.080, abs=1e-3)


def test_a_radius_that_reaches_the_pole_is_refused(tmp_path):
    dem = write_raster(tmp_path / "dem.tif", np.full((21, 360), 1000), -180, 90, 1)
    assert isogal.mass_correction(0, 84, 1000, dem) == approx(113.07, abs=0.01)
    with pytest.raises(isogal.InputError, match="latitude 89"):
        isogal.mass_correction(0, 89, 1000, dem)


@pytest.mark.parametrize("longitude", [0, 100, 180])
def test_a_polar_stereographic_dem(tmp_path, longitude):
    dem = write_raster(tmp_path / "dem.tif", np.full((600, 600), 1000), -1.5e6, 1.5e6, 5000, "EPSG:3031")
    assert isogal.mass_correction(longitude, -79, 1000, dem) == approx(113.07, abs=0.01)
