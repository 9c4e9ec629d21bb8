import numpy as np
import pytest
from pytest import approx

from isogal.physics.gravity import atmospheric_correction, cap_attraction, normal_gravity
from tests.terrain import reference


def test_normal_gravity_has_the_published_values():
    assert normal_gravity([0, 45, 90], 0) == approx([978032.67715, 980619.9203, 983218.63685], abs=1e-3)


@pytest.mark.parametrize("height", [-400, -30, 1000, 4000])
def test_normal_gravity_follows_the_second_order_formula(height):
    sine = np.sin(np.radians(47)) ** 2
    # Zahorec and others (2021), Eqs. 2, 4 and 5.
    axis, f, surface = 6378137, 0.00335281068118, normal_gravity(47, 0)
    first = -2 * surface / axis * (1 + f - 2 * f * sine + f**2 * (1.5 - 2 * sine + sine**2 / 2)) - 2e5 * 7.292115e-5**2
    expected = first * height + 3 * surface / (axis * (1 - f * sine)) ** 2 * height**2
    assert normal_gravity(47, height) - normal_gravity(47, 0) == approx(expected, abs=0.01)


def test_the_atmosphere():
    assert atmospheric_correction([0, 1000]) == approx([0.874, 0.77856])


def test_a_cap_over_the_whole_earth_is_a_shell():
    earth = 6356752.3141  # the Gaussian radius at the equator
    shell = reference.MGAL * 2670 * 4 / 3 * np.pi * ((earth + 1000) ** 3 - earth**3) / (earth + 3000) ** 2
    assert cap_attraction(0, 3000, 1000, np.pi * earth) == approx(shell, abs=1e-4)


@pytest.mark.parametrize(
    ("height", "top", "radius"), [(5000, 800, 166735), (200, 900, 5000), (0, -3000, 1e6), (-50, 70, 100)]
)
def test_a_cap_against_quadrature(height, top, radius):
    exact = reference.attraction((0, 50, height), lambda *_: (top, 0, 2670), radius, azimuths=16)
    assert cap_attraction(50, height, top, radius) == approx(exact, abs=2e-3)
