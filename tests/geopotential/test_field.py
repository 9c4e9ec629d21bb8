import numpy as np
import pytest

import isogal
from isogal.geopotential.field import GravityField, load_field
from isogal.rasters import open_mosaic
from tests.geopotential.synthetic import gravity_by_differences, kaula, write_gfc


@pytest.mark.slow
def test_matches_icgem(shared):
    longitude, latitude, expected = np.loadtxt(shared / "data/global/EGM96_gravity.gdf", skiprows=34).T
    path = shared / "data/global/EGM96.gfc"
    assert len(expected) == 703
    assert np.abs(isogal.model_gravity(path, longitude, latitude, 0) - expected).max() < 0.01
    interpolated = load_field(str(path), None, None, None).gravity(longitude, latitude, 0 * latitude)
    assert np.abs(interpolated - expected).max() < 0.01


def test_height_anomaly_at_sea_is_ngas_geoid(shared):
    longitude, latitude = np.array([[80.0, -30, -150, 150], [-5, 45, 0, -50]])
    field = load_field(str(shared / "data/global/EGM96.gfc"), None, None, None)
    geoid = open_mosaic([str(shared / "data/global/us_nga_egm96_15.tif")]).sample(longitude, latitude)
    # NGA's zero-degree term is -0.53 m. The potential of the height reference system gives -0.17 m.
    assert field.height_anomaly(longitude, latitude, np.zeros(4)) - geoid == pytest.approx([0.36] * 4, abs=0.05)


@pytest.mark.parametrize("repeatable", [True, False])
def test_matches_an_independent_synthesis(repeatable):
    model = kaula(60)
    points = np.array([[12, 47, 3000], [-180, -33, -400], [359.9, 0, 0], [5, 90, 100], [77, -89.99, 250_000.0]])
    expected = [gravity_by_differences(model, *point) for point in points]
    assert GravityField(model).gravity(*points.T, repeatable) == pytest.approx(expected, abs=0.01)


def test_degree_2190_is_stable_at_the_pole():
    field, random = GravityField(kaula(2190)), np.random.default_rng(1)
    longitude, height = random.uniform(-180, 180, 40), np.r_[[0.0] * 4, random.uniform(0, 4000, 36)]
    latitude = np.r_[90, 90, 90, 90 - 1e-8, random.uniform(89.5, 90, 36)]
    direct = field.gravity(longitude, latitude, height, repeatable=False)
    assert np.ptp(direct[:4]) < 0.02
    assert field.gravity(longitude, latitude, height) == pytest.approx(direct, abs=0.02)


def test_a_value_does_not_depend_on_its_batch():
    points = np.random.default_rng(2).uniform([-180, -90, -400], [180, 90, 30_000], (500, 3)).T
    together = GravityField(kaula(100)).gravity(*points)
    assert np.array_equal(GravityField(kaula(100)).gravity(*points[:, 7:9]), together[7:9])


def test_many_points_agree_with_few(tmp_path):
    path = write_gfc(tmp_path / "model.gfc", kaula(120))
    longitude, latitude = np.linspace(-180, 180, 90), np.linspace(-90, 90, 80)[:, None]
    grid = isogal.model_gravity(path, longitude, latitude, 2000 + 20 * latitude)
    assert grid.shape == (80, 90)
    few = isogal.model_gravity(path, longitude[17], latitude[::9], 2000 + 20 * latitude[::9])
    assert grid[::9, 17:18] == pytest.approx(few, abs=0.02)


def test_tide_systems_differ_by_the_published_amounts(tmp_path):
    latitude = np.array([0, 45, 90.0])
    # Mean less zero tide, in mGal (Ekman 1989). The Earth's response is 1.5 k of that, with the other sign.
    direct = -0.0304 + 0.0912 * np.sin(np.radians(latitude)) ** 2
    for stated in ("tide_free", "zero_tide", "mean_tide"):
        path = write_gfc(tmp_path / f"{stated}.gfc", kaula(4), tide_system=stated)
        free, zero, mean = (
            isogal.model_gravity(path, 0, latitude, 0, tide_system=name)
            for name in ("tide-free", "zero-tide", "mean-tide")
        )
        assert mean - zero == pytest.approx(direct, abs=0.001)
        assert zero - free == pytest.approx(-1.5 * 0.302 * direct, abs=0.001)
        if stated != "mean_tide":
            assert np.array_equal(isogal.model_gravity(path, 0, latitude, 0), free if stated == "tide_free" else zero)


def test_max_degree_cuts_the_series(tmp_path):
    model = kaula(30)
    path = write_gfc(tmp_path / "model.gfc", model)
    model.cosine[11:] = model.sine[11:] = 0
    expected = gravity_by_differences(model, 10, 47, 0)
    assert isogal.model_gravity(path, 10, 47, 0, max_degree=10) == pytest.approx(expected, abs=0.01)


def test_gaps_pass_and_nonsense_is_refused(tmp_path):
    path = write_gfc(tmp_path / "model.gfc", kaula(4))
    assert np.isnan(isogal.model_gravity(path, [1, 2], [3, np.nan], 0)).tolist() == [False, True]
    assert isogal.model_gravity(path, [], [], []).shape == (0,)
    for arguments in [(47, 110, 0), ([1, 2], [1, 2, 3], 0), (1, 2, -32768), ("east", 2, 0)]:
        with pytest.raises(isogal.InputError):
            isogal.model_gravity(path, *arguments)
