"""Synthetic coefficient files, and an independent synthesis."""

import numpy as np
from scipy.special import sph_legendre_p_all

from isogal.geopotential.gfc import Coefficients
from isogal.physics.ellipsoid import cartesian

MASS_CONSTANT, RADIUS = 3.986004415e14, 6378136.3


def kaula(degree, seed=0):
    """Random coefficients of the Earth's size, 1e-5 / n², with its mass and flattening."""
    degrees = np.maximum(np.arange(degree + 1), 1)[:, None]
    cosine, sine = np.tril(np.random.default_rng(seed).normal(size=(2, degree + 1, degree + 1)) * 1e-5 / degrees**2)
    cosine[:2] = sine[:2] = sine[:, 0] = 0
    cosine[0, 0], cosine[2, 0] = 1, -4.8416537e-4
    return Coefficients("synthetic", MASS_CONSTANT, RADIUS, cosine, sine, "zero-tide")


def header(degree, **more):
    keys = {"product_type": "gravity_field", "modelname": "synthetic", "earth_gravity_constant": MASS_CONSTANT}
    keys |= {"radius": RADIUS, "max_degree": degree, "errors": "no", "tide_system": "zero_tide"} | more
    return "".join(f"{key} {value}\n" for key, value in keys.items()) + "end_of_head ====\n"


def lines(model):
    degrees, orders = np.tril_indices(model.degree + 1)
    rows = zip(degrees, orders, model.cosine[degrees, orders], model.sine[degrees, orders], strict=True)
    return [f"gfc {n} {m} {c:.16e} {s:.16e}\n" for n, m, c, s in rows]


def write_gfc(path, model, **more):
    path.write_text(header(model.degree, **more) + "".join(lines(model)))
    return path


def gravity_by_differences(model, longitude, latitude, height):
    """|g| in mGal at one point, from SciPy's Legendre functions and differences of the potential."""
    degrees = np.arange(model.degree + 1)

    def potential(x, y, z):
        radius = np.sqrt(x * x + y * y + z * z)
        functions = sph_legendre_p_all(model.degree, model.degree, np.arctan2(np.hypot(x, y), z))[0, :, : len(degrees)]
        functions = functions * np.sqrt(4 * np.pi * np.where(degrees, 2, 1)) * (-1.0) ** degrees
        angle = degrees * np.arctan2(y, x)
        sums = (functions * (model.cosine * np.cos(angle) + model.sine * np.sin(angle))).sum(axis=1)
        spin = 7.292115e-5**2 * (x * x + y * y) / 2
        return model.mass_constant / radius * (sums * (model.radius / radius) ** degrees).sum() + spin

    point = cartesian(longitude, latitude, height)
    return np.linalg.norm([potential(*point + step) - potential(*point - step) for step in 20 * np.eye(3)]) / 40 * 1e5
