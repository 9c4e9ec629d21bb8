"""A low pass on the sphere that cuts a surface off near one wavelength, as a truncated harmonic series does."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import j1

from isogal.base.arrays import Array
from isogal.physics.constants import MEAN_RADIUS

_WAVELENGTHS_REACHED = 3.0
_LONGEST_REACH = 1_200_000.0


def shortest_wavelength(degree: int) -> float:
    """Of a harmonic series that ends at this degree, in metres."""
    return 2 * math.pi * MEAN_RADIUS / (degree + 1)


@dataclass(frozen=True)
class LowPass:
    """Halves the amplitude at `wavelength`, on a geographic lattice whose cells are `step` degrees."""

    wavelength: float
    step: float

    @property
    def _reach(self) -> float:
        return min(_WAVELENGTHS_REACHED * self.wavelength, _LONGEST_REACH) / MEAN_RADIUS

    def margins(self, south: float, north: float) -> tuple[int, int]:
        """The rows and columns needed on each side of a block between these latitudes."""
        sine = math.sin(self._reach) / math.cos(math.radians(min(max(-south, north), 89.0)))
        rows, columns = (math.ceil(math.degrees(angle) / self.step) for angle in (self._reach, math.asin(min(sine, 1))))
        return rows, columns

    def apply(self, values: Array, south: float, north: float) -> Array:
        """A block from its values with their margins, rows running north. Gaps count as the mean around them.

        The kernel's shape in cells changes with latitude. It is exact at the block's edges and blended between
        them, so adjacent blocks meet without a step.
        """
        known = np.isfinite(values)
        fields = np.stack([np.where(known, values, 0.0), known])
        results = []
        for latitude in (south, north):
            sharp, soft = self._kernels(latitude, *self.margins(south, north))
            total, share = fftconvolve(fields, sharp[None, ::-1], "valid", (1, 2))
            if not known.all():
                around, weight = fftconvolve(fields, soft[None, ::-1], "valid", (1, 2))
                total += (1 - share) * around / np.where(weight > 1e-4, weight, np.nan)
            results.append(total)
        northward = (np.arange(len(results[0]))[:, None] + 0.5) / len(results[0])
        return results[0] + northward * (results[1] - results[0])

    def _kernels(self, latitude: float, rows: int, columns: int) -> tuple[Array, Array]:
        """The ideal low pass under a Hann window, and that window alone. Each sums to 1."""
        north = np.radians(np.arange(-rows, rows + 1) * self.step)[:, None]
        east = np.radians(np.arange(-columns, columns + 1) * self.step)
        centre = math.radians(min(max(latitude, -89.0), 89.0))
        width = np.maximum(np.cos(centre + north), 0)
        haversine = np.sin(north / 2) ** 2 + math.cos(centre) * width * np.sin(east / 2) ** 2
        angle = 2 * np.arcsin(np.sqrt(haversine))
        soft = width * np.cos(np.pi / 2 * np.minimum(angle / self._reach, 1)) ** 2
        phase = np.maximum(2 * np.pi * MEAN_RADIUS * angle / self.wavelength, 1e-9)
        sharp = soft * j1(phase) / phase
        return sharp / sharp.sum(), soft / soft.sum()
