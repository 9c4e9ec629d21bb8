import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from isogal import InputError
from isogal.interpolation.nodes import lay_out
from isogal.physics.ellipsoid import region_around
from isogal.project.gridding import Grid, parse_spacing

ALPS = (2, 23, 41, 51)


@pytest.mark.parametrize(
    ("text", "metres"), [("2 km", 2000), ("500m", 500), (" .5 KM", 500), ("30 arcsec", 926.6), ("0.02 deg", 2223.9)]
)
def test_lengths(text, metres):
    assert parse_spacing(text).metres == pytest.approx(metres, abs=0.1)


@given(st.text("0123456789.,-e kmdg", max_size=8))
def test_any_text_is_a_positive_length_or_refused(text):
    try:
        assert parse_spacing(text).metres > 0
    except ValueError as error:
        assert "is no length" in str(error)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"spacing": 2}, "no unit"),
        ({"spacing": "0 km"}, "no length"),
        ({"region": [2, 41, 51, 23]}, "south below north"),
        ({"spacing": "1 deg", "crs": "EPSG:3035"}, "in m or km"),
        ({"method": "collocation", "covariance": {"model": "spherical"}}, "markov"),
    ],
)
def test_bad_settings(keys, message):
    with pytest.raises(ValidationError, match=message):
        Grid.model_validate(keys)


def test_a_region_is_met_exactly_with_square_cells():
    nodes = lay_out("2 km", ALPS, True, "EPSG:4258", None)
    np.testing.assert_allclose([*nodes.x[[0, -1]], *nodes.y[[0, -1]]], ALPS)
    ellipsoid = pyproj.Geod(ellps="GRS80")
    assert ellipsoid.inv(nodes.x[0], 46, nodes.x[1], 46)[2] == pytest.approx(2000, rel=0.005)
    assert ellipsoid.inv(10, nodes.y[278], 10, nodes.y[279])[2] == pytest.approx(2000, rel=0.005)


def test_an_angle_is_kept_exactly():
    nodes = lay_out("30 arcsec", (10, 11.001, 46, 47), True, "EPSG:4326", None)
    assert nodes.shape == (121, 122)
    np.testing.assert_allclose(np.diff(nodes.x), 1 / 120)


def test_the_antimeridian_is_crossed_the_short_way():
    region = region_around(np.array([179.5, -179.2, 179.9]), np.array([-17.0, -16, -18]))
    assert region == pytest.approx((179.5, 180.8, -18, -16))
    for nodes in (lay_out("0.1 deg", box, True, "EPSG:4326", None) for box in (region, (179.5, -179.2, -18, -16))):
        assert nodes.shape == (21, 14)
        assert nodes.sample(np.tile(nodes.x, (21, 1)), np.array([-179.55]), np.array([-17.0])) == pytest.approx(180.45)
    assert lay_out("10 km", region, False, "EPSG:4326", "EPSG:32760").shape[1] < 20


def test_no_node_lies_beyond_a_pole():
    assert np.abs(lay_out("0.7 deg", (-180, 180, -90, 90), True, "EPSG:4326", None).y).max() <= 90


def test_a_projection_in_feet_keeps_the_spacing_in_metres():
    nodes = lay_out("1 km", (-123, -122.5, 38.5, 39), False, "EPSG:4269", "EPSG:2226")
    longitude, latitude = nodes.positions
    assert pyproj.Geod(ellps="GRS80").inv(longitude[0], latitude[0], longitude[1], latitude[1])[2] == pytest.approx(
        1000, abs=1
    )


@pytest.mark.parametrize(
    ("spacing", "crs", "message"),
    [
        ("2 m", None, "wider spacing"),
        ("2 km", "EPSG:4326", "not projected"),
        ("2 km", "EPSG:0", "no coordinate system"),
    ],
)
def test_impossible_grids_are_refused(spacing, crs, message):
    with pytest.raises(InputError, match=message):
        lay_out(spacing, ALPS, True, "EPSG:4326", crs)
