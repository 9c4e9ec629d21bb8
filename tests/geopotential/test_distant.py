import numpy as np
import pytest

from isogal import InputError
from isogal.geopotential import distant_relief
from isogal.physics import atmosphere
from isogal.physics.constants import GRAVITATIONAL_CONSTANT, MEAN_RADIUS, STANDARD_RADIUS
from isogal.physics.gravity import cap_attraction
from isogal.physics.isostasy import Airy

G, R = GRAVITATIONAL_CONSTANT * 1e5, MEAN_RADIUS


def continents(longitude, latitude):
    """Synthetic oceans and land, with a range of Alpine size."""
    waves = 3500 * np.sin(np.radians(3 * longitude + 10)) * np.cos(np.radians(latitude)) ** 2 - 1000
    return waves + 3000 * np.exp(-(((longitude - 10) / 3) ** 2) - ((latitude - 46) / 1) ** 2)


def brute_force(longitude, latitude, height, bottom, top, density):
    """Point masses on rings about the station. `bottom`, `top` and `density` are functions of the topography."""
    edges = np.geomspace(STANDARD_RADIUS / R, np.pi, 801)[:, None]
    angle, azimuth, north = (edges[1:] + edges[:-1]) / 2, np.arange(240) * np.pi / 120, np.radians(latitude)
    sine = np.sin(north) * np.cos(angle) + np.cos(north) * np.sin(angle) * np.cos(azimuth)
    turn = np.arctan2(np.sin(azimuth) * np.sin(angle) * np.cos(north), np.cos(angle) - np.sin(north) * sine)
    ground = continents((longitude + np.degrees(turn) + 180) % 360 - 180, np.degrees(np.arcsin(sine)))
    total, low, high = 0.0, bottom(ground), top(ground)
    for node, weight in zip(*np.polynomial.legendre.leggauss(4), strict=True):
        radius = R + (low + high + node * (high - low)) / 2
        mass = density(ground) * weight * (high - low) / 2 * radius**2 * -np.diff(np.cos(edges), axis=0) * np.pi / 120
        up, aside = R + height - radius * np.cos(angle), radius * np.sin(angle)
        total += (G * mass * up / np.hypot(up, aside) ** 3).sum()
    return total


@pytest.fixture(scope="module")
def shell():
    bodies = [distant_relief.relief_layers(2670), distant_relief.air_layers()]
    return distant_relief.distant_fields(lambda east, _: np.full(east.shape, 1000.0), "shell", STANDARD_RADIUS, bodies)


def test_near_and_distant_make_a_whole_shell(shell):
    latitude, height = np.array([0, 35, -90, 60.0]), np.array([1000, 1000, 1000, 9000.0])
    total = cap_attraction(latitude, height, 1000) + distant_relief.sample_field(
        shell[0], latitude * 2, latitude, height
    )
    assert total == pytest.approx(4 / 3 * np.pi * G * 2670 * ((R + 1000) ** 3 - R**3) / (R + height) ** 2, abs=0.02)


def test_air_over_a_shell_does_not_attract(shell):
    latitude, height = np.array([45.0]), np.array([1000.0])
    far = distant_relief.sample_field(shell[1], latitude, latitude, height)
    correction = atmosphere.true_correction(latitude, height, height, STANDARD_RADIUS, 0 * height, far)
    assert correction == pytest.approx(0.874, abs=5e-4)


def test_air_over_an_ocean_gives_wenzels_formula():
    height = np.array([0, 1000, 3000, 5000.0])
    correction = atmosphere.true_correction(0 * height, height, 0 * height, STANDARD_RADIUS, 0 * height, 0 * height)
    assert correction == pytest.approx(0.874 - 9.9e-5 * height + 3.56e-9 * height**2, abs=0.006)
    assert atmosphere.dma_correction(height) == pytest.approx(correction, abs=0.01)


def test_air_density_matches_the_standards_table():
    expected = [1.2250, 0.73643, 0.41351, 0.19476]
    assert atmosphere.air_density(np.array([0, 5000, 10_000, 15_000.0])) == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_relief_and_roots_match_a_brute_force_sum():
    bodies = [distant_relief.relief_layers(2670), distant_relief.root_layers(2670, Airy(30e3, 400))]
    relief, roots = distant_relief.distant_fields(continents, "synthetic", STANDARD_RADIUS, bodies)

    def density(ground):
        return np.where(ground < 0, 1640, 2670)

    def base(ground):
        return np.cbrt((R - 30e3) ** 3 - density(ground) / 400 * ((R + ground) ** 3 - R**3)) - R

    for station in [(10.1, 47.6, 600), (11.3, 46.1, 3500), (-0.1, -20, 0), (179.9, 70, 0)]:
        point = np.array(station, float)[:, None]
        expected = brute_force(*station, np.zeros_like, lambda ground: ground, density)
        assert distant_relief.sample_field(relief, *point) == pytest.approx(expected, abs=0.02)
        expected = brute_force(*station, lambda ground: 0 * ground - 30e3, base, lambda _: 400)
        assert distant_relief.sample_field(roots, *point) == pytest.approx(expected, abs=0.02)


def test_a_regional_raster_is_refused():
    with pytest.raises(InputError, match="whole Earth"):
        distant_relief.distant_fields(
            lambda east, _: np.where(east > 0, 0, np.nan), "alps", 2e5, [distant_relief.air_layers()]
        )
