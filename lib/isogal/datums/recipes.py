"""How anomalies were made, run forward and backward. Degrees, metres and mGal."""

import numpy as np

from isogal.base.arrays import Array
from isogal.physics.constants import DENSITY_ROCK, DENSITY_SEA, GRAVITATIONAL_CONSTANT, MGAL_PER_SI
from isogal.physics.gravity import atmospheric_correction, bouguer_cap, normal_gravity
from isogal.project.datums import Recipe

# Gravity at the equator, and the factors of sin²φ and sin²2φ.
_SERIES = {"Helmert1901": (978030.0, 0.005302, -0.000007), "IGF1930": (978049.0, 0.0052884, -0.0000059)}
# Somigliana's formula: gravity at the equator, k and e².
_CLOSED = {
    "GRS67": (978031.84558, 0.00193166338321, 0.00669460532856),
    "GRS80": (978032.67715, 0.001931851353, 0.00669438002290),
    # As defined in 1987, when the old maps were made. The present definition is 0.144 mGal lower.
    "WGS84": (978032.67714, 0.00193185138639, 0.00669437999013),
}
_FREE_AIR_GRADIENT = 0.3086
# 2πG, in mGal for a metre of 1 g/cm³.
_PLATE = 2 * np.pi * GRAVITATIONAL_CONSTANT * MGAL_PER_SI * 1000


def on_ellipsoid(formula: str, latitude: Array) -> Array:
    """Normal gravity at height 0."""
    sine = np.sin(np.radians(latitude)) ** 2
    if formula in _SERIES:
        equator, first, second = _SERIES[formula]
        return equator * (1 + first * sine + second * np.sin(np.radians(2 * latitude)) ** 2)
    equator, k, eccentricity = _CLOSED[formula]
    return equator * (1 + k * sine) / np.sqrt(1 - eccentricity * sine)


def _free_air_term(recipe: Recipe, latitude: Array, height: Array) -> Array:
    sine = np.sin(np.radians(latitude)) ** 2
    if recipe.free_air == "exact":
        return normal_gravity(latitude, 0.0) - normal_gravity(latitude, height)
    if recipe.free_air == "second-order":
        return (0.3087691 - 0.0004398 * sine) * height - 7.2125e-8 * height**2
    if recipe.free_air == "Svancara":
        return (0.308780 - 0.000439 * sine) * height - (7.265e-8 - 2.085e-10 * sine) * height**2
    return (_FREE_AIR_GRADIENT if isinstance(recipe.free_air, str) else recipe.free_air) * height


def reference_gravity(recipe: Recipe, latitude: Array, height: Array, physical_height: Array) -> Array:
    """Gravity less the recipe's free-air anomaly."""
    air = atmospheric_correction(physical_height) if recipe.atmosphere else 0.0
    return on_ellipsoid(recipe.normal_gravity, latitude) - _free_air_term(recipe, latitude, height) - air


def bouguer_term(recipe: Recipe, latitude: Array, height: Array, density: float | None = None) -> Array:
    """The recipe's free-air anomaly less its simple Bouguer anomaly."""
    density = recipe.density if density is None else density
    if recipe.bouguer == "cap":
        return bouguer_cap(latitude, height, density=density)
    if recipe.bouguer == "Svancara":
        bullard = (0.00146471 * height - 3.534e-7 * height**2) * density / DENSITY_ROCK
        return 0.0419251 * density / 1000 * height + bullard
    return (_PLATE if isinstance(recipe.bouguer, str) else recipe.bouguer) * density / 1000 * height


def sea_term(recipe: Recipe, latitude: Array, depth: Array) -> Array:
    """What a Bouguer anomaly at sea adds, by filling the water under the ship with rock."""
    return bouguer_term(recipe, latitude, depth, recipe.density - DENSITY_SEA)


def describe(recipe: Recipe) -> str:
    air = "with" if recipe.atmosphere else "no"
    return (
        f"{recipe.normal_gravity}, free-air term {recipe.free_air}, Bouguer term {recipe.bouguer} at "
        f"{recipe.density:g} kg/m³, {air} atmosphere, {recipe.heights} heights"
    )
