"""Stations below height 0, on Earths of level shells whose gravity has a closed form."""

import csv

import numpy as np
import pytest
from pytest import approx

import isogal
from isogal.datums.recipes import bouguer_term
from isogal.physics.gravity import normal_gravity
from isogal.project import load_project
from isogal.project.datums import Recipe
from tests.geopotential.synthetic import kaula, write_gfc
from tests.terrain.worlds import corrector, flat, one, stations

# 2πG in mGal for each metre and kg/m³, and what the curvature adds to a thin cap of 166.7 km.
PLATE, CURVATURE = 4.19359e-5, 0.0131


def cap_under_the_station(thickness, density):
    return PLATE * density * thickness * (1 + CURVATURE)


@pytest.mark.parametrize("height", [-400, -30, 30])
def test_a_plate_keeps_the_sign_of_its_height(tmp_path, height):
    dem = flat(tmp_path / "dem.tif", height)
    row = one(corrector(tmp_path, dem=[dem], reduction={"zones": [5000]}), height)
    expected = approx(cap_under_the_station(height, 2670), abs=0.07)
    assert row["mass_correction"] == expected
    assert row["free_air_anomaly"] - row["simple_bouguer_anomaly"] == expected
    assert [row["terrain_correction"], *row["terrain_correction_by_zone"]] == approx([0, 0, 0], abs=1e-3)
    assert isogal.mass_correction(10.003, 35.002, height, dem) == approx(row["mass_correction"], abs=1e-6)
    assert bouguer_term(Recipe(normal_gravity="GRS80", bouguer="cap"), 35.002, height) == expected


def test_the_term_has_the_density_of_the_raster(tmp_path):
    density = flat(tmp_path / "density.tif", 2200)
    row = one(corrector(tmp_path, dem=[flat(tmp_path / "dem.tif", -100)], reduction={"density": density}), -100)
    assert row["mass_correction"] == approx(cap_under_the_station(-100, 2200), abs=0.01)


@pytest.mark.parametrize(("kind", "height"), [("land", 5), ("marine", 0)])
def test_the_indirect_effect_is_linear_in_the_geoid_on_both_sides_of_0(tmp_path, kind, height):
    def indirect_effect(geoid):
        keys = {"dem": [flat(tmp_path / "dem.tif", height)], "geoid": [flat(tmp_path / f"{geoid}.tif", geoid)]}
        correct = corrector(tmp_path, "ellipsoidal", {"indirect_effect": True}, **keys)
        row = one(correct, height, kind, geoid=geoid)
        assert correct.at_surface([10.003], [35.002])["mass_correction"][0].as_py() == approx(row["mass_correction"])
        return row["indirect_effect"]

    for geoid in (-100, 50):
        assert indirect_effect(geoid) == approx(0.3086 * geoid - cap_under_the_station(geoid, 2670), abs=0.03)


@pytest.mark.parametrize("geoid", [-60, 40])
@pytest.mark.parametrize("heights", ["physical", "ellipsoidal"])
def test_a_ship_and_a_station_on_the_floor_under_it_have_one_anomaly(tmp_path, heights, geoid):
    """Gravity grows downward through the water by the free-air gradient less 4πGρ of the water (Prey)."""
    depth, floor = 200, flat(tmp_path / "floor.tif", -200)
    keys = {"dem": [floor], "bathymetry": [{"path": floor}], "geoid": [flat(tmp_path / "geoid.tif", geoid)]}
    correct = corrector(tmp_path, heights, **keys)
    ship, below = (one(correct, *how, geoid=geoid) for how in ((0, "marine"), (-depth, "seafloor")))
    increase = normal_gravity(35.002, -depth) - normal_gravity(35.002, 0) - 2 * PLATE * 1030 * depth
    assert below["complete_bouguer_anomaly"] + increase == approx(ship["complete_bouguer_anomaly"], abs=0.03)
    assert (below["height_residual"], below["atmospheric_correction"]) == (0, 0.874)


@pytest.mark.parametrize("harmonic", [True, False])
@pytest.mark.parametrize(("heights", "ground", "geoid"), [("physical", -300, 0), ("ellipsoidal", 5, -90)])
def test_remove_restore_takes_the_term_once(tmp_path, heights, ground, geoid, harmonic):
    """On level ground the smooth terrain is the real one, so nothing is residual, and the model has the same plate."""
    correct = corrector(
        tmp_path,
        heights,
        {"radius": 30_000},
        dem=[flat(tmp_path / "dem.tif", ground)],
        geoid=[flat(tmp_path / "geoid.tif", geoid)],
        global_model={"path": write_gfc(tmp_path / "model.gfc", kaula(120))},
        remove_restore={"reduction": "rtm", "harmonic_correction": harmonic},
    )
    row = correct.correct(stations(10.003, 35.002, ground, geoid=geoid)).to_pylist()[0]
    plate = PLATE * 2670 * (ground + geoid)
    assert row["rtm_effect"] == approx(0, abs=0.02)
    assert row["rtm_model_anomaly"] - row["model_bouguer_anomaly"] == approx(plate, rel=0.01)
    [point] = correct.optional_columns.model_points(np.array([10.003]), np.array([35.002])).to_pylist()
    assert point["mass_correction"] == approx(plate, rel=0.02)


def test_a_station_on_the_sea_floor_may_give_its_depth(tmp_path):
    flat(tmp_path / "floor.tif", -80)
    rows = "longitude,latitude,physical_height,water_depth,gravity\n"
    rows += "10,35,-80,,979750\n10,35,,80,979750\n10,35,80,,979750\n"
    (tmp_path / "floor.csv").write_text(rows)
    (tmp_path / "project.toml").write_text(
        'name = "floor"\nreduction = { heights = "physical" }\ndem = [{ path = "floor.tif" }]\n'
        'bathymetry = [{ path = "floor.tif" }]\n[[source]]\nname = "a"\ncountry = "XX"\npath = "floor.csv"\n'
        'crs = "EPSG:4326"\nkind = "seafloor"\n'
    )
    table = isogal.reduce(tmp_path / "project.toml")
    assert (table["line"].to_pylist(), table["physical_height"].to_pylist()) == ([2, 3], [-80, -80])


def test_a_masked_height_gives_no_mass_correction(tmp_path):
    heights = np.ma.array([1000.0, 0.0], mask=[False, True])
    found = isogal.mass_correction(10, 35, heights, flat(tmp_path / "dem.tif", 1000))
    assert found == approx([113.080, np.nan], abs=1e-3, nan_ok=True)


def test_the_clear_lake_stations_under_the_ellipsoid_follow_the_usgs(shared):
    project = load_project(shared / "data/clear-lake/project.toml")
    reduction = project.reduction.model_copy(update={"heights": "ellipsoidal", "indirect_effect": False})
    table = isogal.reduce(project.model_copy(update={"reduction": reduction}))
    with (shared / "data/clear-lake/stations.csv").open() as file:
        published = np.array([float(row["CBA"]) for row in csv.DictReader(file)])
    height, geoid, ours = (
        table[name].to_numpy() for name in ("ellipsoidal_height", "geoid_height", "complete_bouguer_anomaly")
    )
    below = height < 0
    drift = np.polyfit(height[below], (ours - published - 0.1966 * geoid)[below], 1)[0]
    print(f"{below.sum()} stations drift by {drift:.4f} mGal a metre")
    assert (below.sum(), drift) == (124, approx(0, abs=0.03))
