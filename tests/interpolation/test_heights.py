"""`isogal.interpolate` with heights."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import isogal
from isogal.interpolation.ensemble import Neighbourhoods
from isogal.interpolation.height_slope import HeightSlope
from isogal.interpolation.neighbours import Search
from isogal.interpolation.sites import Sites
from isogal.interpolation.variograms import Variogram
from isogal.physics.ellipsoid import cartesian
from tests.interpolation.surveys import buried_masses, hills, scattered

STATIONS = scattered(300, side=60)
PLACES = scattered(600, seed=1, side=60)
NOISE = np.random.default_rng(0).normal(0, 0.2, 900)


def field(longitude, latitude):
    """Its slope against height turns from -0.01 in the west to 0.01 in the east."""
    return buried_masses(longitude, latitude, (15, 40)) + 0.026 * (longitude - 10.39) * hills(longitude, latitude)


def errors_with(**heights):
    result = isogal.interpolate(*STATIONS, field(*STATIONS) + NOISE[:300], PLACES, **heights)
    errors = result.values - field(*PLACES) - NOISE[300:]
    return errors, np.abs(errors) < 2 * result.sigma


def test_a_slope_that_changes_sign_is_followed_and_sigma_holds():
    errors, inside = errors_with(height=hills(*STATIONS), at_height=hills(*PLACES))
    assert errors.std() < 0.45 * errors_with()[0].std()
    assert 0.92 <= inside.mean() <= 0.985


def test_unknown_heights_cost_accuracy_but_not_honesty():
    height = np.ma.array(hills(*STATIONS), mask=np.arange(300) < 5)
    errors, inside = errors_with(height=height, at_height=np.nan)
    assert errors.std() == pytest.approx(errors_with()[0].std(), rel=0.15)
    assert 0.9 <= inside.mean() <= 0.995


@pytest.mark.parametrize("height", [np.full(300, 50.0), np.random.default_rng(5).uniform(0, 900, 300)])
def test_heights_that_say_nothing_change_nothing(height):
    np.testing.assert_array_equal(errors_with(height=height, at_height=400)[0], errors_with()[0])


def test_the_slope_of_a_neighbourhood_is_that_of_kriging_with_a_drift():
    longitude, latitude = scattered(31, side=20)
    points, height = cartesian(longitude, latitude), hills(longitude, latitude)
    values = buried_masses(longitude, latitude, (15, 40)) + 0.02 * height
    variogram = Variogram("power", 1.0, 500.0, 1.5)
    sites = Sites(points[:30], None, heights=height[:30])
    sites.load(values[:30], np.zeros(30))
    around = Neighbourhoods(sites.tree, points[30:], Search(30, 0, 0), heights=height[30:])

    drift = np.column_stack([np.ones(31), height])
    semivariances = variogram(cdist(points, points))
    system = np.block([[semivariances[:30, :30], drift[:30]], [drift[:30].T, np.zeros((2, 2))]])
    coefficients = np.linalg.solve(system, np.append(values[:30], [0, 0]))
    expected = coefficients @ np.append(semivariances[30, :30], drift[30])
    assert around.krige(variogram, HeightSlope(coefficients[-1], 0.0)).values[0] == pytest.approx(expected, abs=1e-3)
    # The fitted slope weights near neighbours more, so it is only close.
    assert around.slopes(variogram, HeightSlope(0.0, 1.0))[0][0] == pytest.approx(coefficients[-1], rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"height": np.zeros(300)}, "only one is given"),
        ({"at_height": 0}, "only one is given"),
        ({"height": np.zeros(7), "at_height": 0}, "one for each station"),
        ({"height": np.zeros(300), "at_height": np.zeros(7)}, "do not broadcast"),
        ({"height": np.zeros(300), "at_height": 0, "method": "spline"}, "uses no heights"),
    ],
)
def test_heights_that_cannot_be_used_are_refused(arguments, message):
    with pytest.raises(isogal.InputError, match=message):
        errors_with(**arguments)
