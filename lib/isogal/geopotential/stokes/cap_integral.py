"""Integrals over a spherical cap around every node. Along a parallel they are convolutions, summed by FFT."""

import math

import numpy as np
from scipy import fft
from scipy.special import k0

from isogal.base.arrays import Array
from isogal.base.jit import kernel
from isogal.base.parallel import map_threads
from isogal.geopotential.stokes.graticule import Graticule
from isogal.geopotential.stokes.modification import StokesKernel

_TABLE_SIZE = 1 << 16
# How many divisors each of the numbers from 1 has. Further terms of the series that uses them are below 1e-13.
_DIVISORS = np.array([1, 2, 2, 3])


def _own_node(east: float, north: float) -> float:
    """The value to give 1 / distance at distance 0, on a lattice with these steps.

    With it, the sum over the nodes equals the integral of a smooth field to the third order in the step. It is the
    lattice's Epstein zeta function at 1/2, negated, by the formula of Chowla and Selberg.
    """
    short, long = sorted((east, north))
    series = _DIVISORS @ k0(2 * np.pi * np.arange(1, len(_DIVISORS) + 1) * long / short)
    return -float(2 * (np.euler_gamma + math.log(long / (4 * np.pi * short))) + 8 * series) / short


def _half_widths(latitude: float, others: Array, cap: float) -> Array:
    """How far the cap around a latitude reaches east along other parallels; −1 if it misses them. In radians."""
    room = math.sin(cap / 2) ** 2 - np.sin((others - latitude) / 2) ** 2
    share = room / np.maximum(math.cos(latitude) * np.cos(others), 1e-12)
    return np.where(room >= 0, 2 * np.arcsin(np.sqrt(share.clip(0, 1))), -1.0)


def integrate(stokes: StokesKernel, graticule: Graticule, fields: Array) -> Array:
    """∬ K f dσ on the unit sphere, for fields given as [field, latitude, longitude], which are 0 beyond the nodes.

    Angles are geocentric, as those of a global model's harmonics are.
    """
    latitude = graticule.geocentric_latitude
    row_heights = np.gradient(latitude)
    east_step, north_step = math.radians(graticule.east_step), math.radians(graticule.north_step)
    rows, columns = graticule.shape
    # The cap's edge fades over one cell, so that the cells which it cuts count in part.
    reach = stokes.cap + north_step / 2
    table_step = math.sin(reach / 2) / _TABLE_SIZE
    half_chords = (np.arange(_TABLE_SIZE) + 0.5) * table_step
    angles = 2 * np.arcsin(half_chords)
    coarse = np.linspace(0, 1, 2048) ** 2 * (reach - angles[0]) + angles[0]
    regular = np.interp(angles, coarse, stokes(coarse) * np.sin(coarse / 2))
    table = np.append(regular * np.minimum((reach - angles) / north_step, 1), 0.0)
    near = np.array(north_step / 4)
    smooth_part = float(stokes(near) - 2 / near)

    def window(row: int) -> tuple[slice, int]:
        count = int(reach / row_heights.min())
        others = slice(max(row - count, 0), row + count + 1)
        return others, min(int(_half_widths(latitude[row], latitude[others], reach).max() / east_step), columns - 1)

    length = fft.next_fast_len(columns + max(window(row)[1] for row in range(rows)), real=True)
    spectra = fft.rfft(fields * (np.cos(latitude) * row_heights * east_step)[:, None], length)
    parts = np.stack([spectra.real, spectra.imag])
    del spectra

    def parallel(row: int) -> Array:
        others, width = window(row)
        across = math.cos(latitude[row]) * np.cos(latitude[others, None])
        squared = across * np.sin(np.arange(width + 1) * east_step / 2) ** 2
        half_chord = np.sqrt(squared + np.sin((latitude[others, None] - latitude[row]) / 2) ** 2)
        half_chord[row - others.start, 0] = 1.0
        weights = table[np.minimum(half_chord / table_step, _TABLE_SIZE).astype(np.intp)] / half_chord
        weights[row - others.start, 0] = (
            2 * _own_node(east_step * math.cos(latitude[row]), row_heights[row]) + smooth_part
        )
        # The kernel is even, so its spectrum is the real part of that of its eastern half, doubled.
        weights[:, 1:] *= 2
        response = np.ascontiguousarray(fft.rfft(weights, length).real)
        real, imaginary = np.einsum("jk,pfjk->pfk", response, parts[:, :, others])
        return fft.irfft(real + 1j * imaginary, length)[:, :columns]

    return np.stack(map_threads(parallel, range(rows)), axis=1)


def cap_coverage(cap: float, graticule: Graticule, known: Array) -> Array:
    """The share of each node's cap, by area, whose nodes are `known`. The cap is in radians."""
    east_step, north_step = math.radians(graticule.east_step), math.radians(graticule.north_step)
    counts = np.cumsum(np.pad(known, ((0, 0), (1, 0))), axis=1, dtype=np.int32)
    offsets = np.arange(-int(cap / north_step), int(cap / north_step) + 1)

    def parallel(row: int) -> Array:
        latitude = math.radians(graticule.latitude[row])
        others = latitude + offsets * north_step
        widths = (np.maximum(_half_widths(latitude, others, cap), 0) / east_step).astype(np.int64)
        areas = np.abs(np.cos(others))
        return _covered_area(counts, row + offsets, widths, areas) / (areas @ (2 * widths + 1))

    return np.array(map_threads(parallel, range(len(known)))).round(6)


@kernel()
def _covered_area(counts: Array, rows: Array, widths: Array, areas: Array) -> Array:
    columns = counts.shape[1] - 1
    total = np.zeros(columns)
    for index, row in enumerate(rows):
        if 0 <= row < len(counts):
            width = widths[index]
            for column in range(columns):
                inside = counts[row, min(column + width + 1, columns)] - counts[row, max(column - width, 0)]
                total[column] += areas[index] * inside
    return total
