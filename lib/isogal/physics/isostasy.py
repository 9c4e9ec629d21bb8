"""Airy's model: each load floats on a root of equal mass."""

from dataclasses import dataclass

import numpy as np

from isogal.base.arrays import Array
from isogal.physics.constants import DENSITY_SEA, MEAN_RADIUS


def rock_equivalent(height: Array, density: float) -> Array:
    """The height of rock with the mass of this land, or with the mass that this sea (negative) lacks."""
    volume = (1 + height / MEAN_RADIUS) ** 3 - 1
    return MEAN_RADIUS * (np.cbrt(1 + volume * np.where(height < 0, 1 - DENSITY_SEA / density, 1)) - 1)


@dataclass(frozen=True)
class Airy:
    depth: float
    density_contrast: float

    def base(self, load: Array, density: float) -> Array:
        """The height of the crust's base, which is negative, under a load given in metres of rock.

        Under the deepest trenches it would rise out of the sea floor, and stops there.
        """
        mass = density * ((MEAN_RADIUS + load) ** 3 - MEAN_RADIUS**3)
        base = np.cbrt((MEAN_RADIUS - self.depth) ** 3 - mass / self.density_contrast) - MEAN_RADIUS
        return np.minimum(base, load / max(1 - DENSITY_SEA / density, 0.1))
