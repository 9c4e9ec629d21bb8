"""The inner loops: the attraction of the columns between a face and a reference level, without branches, in float32.

A radial column on a sphere of radius R, at chord s from the station, attracts downward by Gρ dA [F(top) − F(bottom)].
With u the height above the station, k = s²/2R the drop of the horizon, v = u + k and l the distance to its end,

    F = (1 − 7k/R + (1 − 2k/R) v/R) / l − (2/R) (artanh(v/l) − v/l),

to first order in u/R and k/R. On a flat Earth that is 1/l. The sums are of dA F, in metres.
"""

from typing import NamedTuple

import numpy as np

from isogal.base.arrays import Array
from isogal.base.jit import kernel

Single = np.float32
_ZERO, _HALF, _ONE, _TWO, _THREE, _FIVE, _SEVEN = (Single(value) for value in (0, 0.5, 1, 2, 3, 5, 7))
_TWELFTH = Single(1 / 12)
_THREE_QUARTERS = Single(0.75)
_TINY = Single(1e-12)
# (artanh t − t) / t³. The last term is enlarged to stand for the rest of the series.
_SERIES = (Single(1 / 3), Single(0.1), Single(0.55))

# The rows of a list of cells. Lengths are metres from the station; the covariances are in cell widths.
EAST, NORTH, WIDTH, LENGTH, WEIGHT, MEAN, VARIANCE, EASTWARD, NORTHWARD = range(9)
ROWS = 9


class Ring(NamedTuple):
    """A zone around one station, for one face."""

    inner: Single
    outer: Single
    # Height of the station, and of the reference level above the station.
    height: Single
    reference: Single
    # The face is raised by `shift` at the station. `fading` is 1 / the distance at which that has faded out, or 0.
    shift: Single
    fading: Single
    # 1 / the station's distance from the centre of curvature.
    curvature: Single


@kernel(fast=True)
def _per_cell(east: Single, north: Single, width: Single, length: Single) -> Single:
    """1 / the product of a cell's distance and its depth along the radius."""
    return _ONE / np.sqrt((east * width) ** 2 + (north * length) ** 2 + _TINY)


@kernel(fast=True)
def _ring_fraction(
    east: Single, north: Single, width: Single, length: Single, sideways: Single, ring: Ring
) -> tuple[Single, ...]:
    """Where the ring begins and ends across a cell, from 0 to 1, and the offset from its height to the station's."""
    squared = east * east + north * north + _TINY
    # A cell that spreads `sideways`, a variance, lies on average further out than its centre.
    distance = np.sqrt(squared + sideways)
    # A circle's edge becomes a ramp with the variance of the cell along the radius.
    steepness = distance * _per_cell(east, north, width, length)
    within_outer = min(max((ring.outer - distance) * steepness + _HALF, _ZERO), _ONE)
    within_inner = min(max((ring.inner - distance) * steepness + _HALF, _ZERO), _ONE)
    faded = min(distance * ring.fading, _ONE)
    raised = ring.shift * (_ONE - faded * faded * (_THREE - _TWO * faded)) - ring.height
    return within_inner, within_outer, raised


@kernel(fast=True)
def _column_term(squared: Single, above: Single, curvature: Single) -> tuple[Single, Single, Single]:
    """F of a column's end, with its 1/l and v."""
    drop = _HALF * squared * curvature
    along = above + drop
    angle = drop * curvature
    inverse = _ONE / np.sqrt(squared * (_ONE + above * curvature) + above * above + _TINY)
    sine = along * inverse
    square = sine * sine
    series = square * (_SERIES[0] + square * (_SERIES[1] + square * _SERIES[2]))
    return (_ONE - _SEVEN * angle) * inverse + curvature * sine * (_ONE - _TWO * (angle + series)), inverse, along


@kernel(fast=True)
def _near_column_term(squared: Single, above: Single, curvature: Single) -> Single:
    """F within a few kilometres, where little is left of the curvature."""
    return (_ONE + _HALF * above * curvature) / np.sqrt(squared + above * above + _TINY)


@kernel(fast=True)
def _quadrupole_term(flat: Single, trace: Single, inverse: Single, above: Single, curvature: Single) -> Single:
    """What a level cell's width adds to the F of its centre. Columns fan out with height."""
    fan = _ONE + above * curvature
    square = inverse * inverse
    return _HALF * fan * fan * inverse * square * (_THREE * fan * flat * square - trace)


@kernel(fast=True, inline=True)
def _moments(cells: Array, index: int) -> tuple[Single, Single, Single, Single]:
    """Of a cell at p = (east, north) with covariances C: p·p, p·C·p, the trace of C, and p·cov(p, height)."""
    east, north, width, length = cells[EAST, index], cells[NORTH, index], cells[WIDTH, index], cells[LENGTH, index]
    flat = _TWELFTH * ((east * width) ** 2 + (north * length) ** 2)
    slope = east * width * cells[EASTWARD, index] + north * length * cells[NORTHWARD, index]
    return east * east + north * north, flat, _TWELFTH * (width * width + length * length), slope


@kernel(fast=True, inline=True)
def _cell(
    squared: Single, flat: Single, trace: Single, slope: Single, above: Single, variance: Single, ring: Ring
) -> Single:
    """F of a cell's face less that of the reference level, each as a monopole and a quadrupole."""
    face, inverse, along = _column_term(squared, above, ring.curvature)
    level, level_inverse, _ = _column_term(squared, ring.reference, ring.curvature)
    face += _quadrupole_term(flat, trace, inverse, above, ring.curvature)
    level += _quadrupole_term(flat, trace, level_inverse, ring.reference, ring.curvature)

    square = inverse * inverse
    steep = (along * inverse) ** 2
    # Roughness counts for more in a cell's nearer half. Without this fourth-order term, mountains weigh too much.
    mixed = square * (trace * (_ONE - _FIVE * steep) - _FIVE * flat * square * (_ONE - _SEVEN * steep))
    rough = variance * (_HALF * (_THREE * steep - _ONE) + _THREE_QUARTERS * mixed)
    attraction = face - level + inverse * square * (rough + _THREE * along * slope * square)
    # Level ground gives exactly 0, whatever the rounding.
    return _ZERO if np.isnan(attraction) | ((above == ring.reference) & (variance == 0)) else attraction


@kernel(fast=True, allocates=False)
def sum_whole_cells(cells: Array, count: int, ring: Ring) -> Single:
    """For cells that lie wholly within the ring, where the shift does not fade."""
    total = _ZERO
    for index in range(count):
        squared, flat, trace, slope = _moments(cells, index)
        attraction = _cell(
            squared, flat, trace, slope, cells[MEAN, index] + (ring.shift - ring.height), cells[VARIANCE, index], ring
        )
        total += cells[WIDTH, index] * cells[LENGTH, index] * cells[WEIGHT, index] * attraction
    return total


@kernel(fast=True, allocates=False)
def sum_clipped_cells(cells: Array, count: int, ring: Ring) -> Single:
    """The part of a cell that lies in the ring has a centre, a height and moments of its own."""
    total = _ZERO
    for index in range(count):
        east, north, width, length = cells[EAST, index], cells[NORTH, index], cells[WIDTH, index], cells[LENGTH, index]
        squared, flat, trace, slope = _moments(cells, index)
        radial = flat / (squared + _TINY)
        begins, ends, raised = _ring_fraction(east, north, width, length, trace - radial, ring)
        share = ends - begins
        offset = _HALF * (begins + ends - _ONE)
        per_cell = _per_cell(east, north, width, length)
        rise = slope * per_cell / _TWELFTH
        kept = share * share
        outward = _ONE + offset * radial * per_cell / _TWELFTH
        attraction = _cell(
            squared * outward * outward,
            flat * kept * outward * outward,
            trace - radial * (_ONE - kept),
            slope * kept * outward,
            cells[MEAN, index] + raised + rise * offset,
            cells[VARIANCE, index] - _TWELFTH * rise * rise * (_ONE - kept),
            ring,
        )
        total += width * length * share * cells[WEIGHT, index] * attraction
    return total


@kernel(fast=True, allocates=False)
def sum_points(cells: Array, heights: Array, ring: Ring) -> Single:
    """Each cell as one Gauss point."""
    easts, norths, widths, lengths, weights = cells[EAST], cells[NORTH], cells[WIDTH], cells[LENGTH], cells[WEIGHT]
    total = _ZERO
    for index in range(len(heights)):
        east, north = easts[index], norths[index]
        begins, ends, raised = _ring_fraction(east, north, widths[index], lengths[index], _ZERO, ring)
        area = widths[index] * lengths[index] * (ends - begins)
        squared = east * east + north * north
        face = _near_column_term(squared, heights[index] + raised, ring.curvature)
        attraction = area * weights[index] * (face - _near_column_term(squared, ring.reference, ring.curvature))
        total += _ZERO if np.isnan(attraction) | (heights[index] + raised == ring.reference) else attraction
    return total
