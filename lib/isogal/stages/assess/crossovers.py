"""Offsets between ship or flight tracks, from their differences where they cross."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.ndimage import median_filter
from scipy.sparse.linalg import cg
from scipy.spatial import KDTree

from isogal.base.arrays import Array
from isogal.stages.assess.precision import floor_of

MIN_STATIONS_ON_TRACK = 6
# A track ends at a step this many times the usual one there, or at a turn of more than 45° over a few stations.
_JUMP = 6.0
_TURN_COSINE = 0.707
_BASELINE = 3
_MOST_SEGMENTS = 400_000


@dataclass(frozen=True)
class Crossovers:
    """`track` numbers each station's track, or is -1. `offsets` says how much too high each track is."""

    track: Array
    offsets: Array
    counts: Array
    before: Array
    after: Array


def level_tracks(points: Array, values: Array, file_number: Array) -> Crossovers | None:
    """Estimate an offset in mGal for each track. None if there is no crossover.

    `points` are Earth-centred, in the order of measurement. `file_number` changes where a new file begins.
    """
    if len(points) < 2 * MIN_STATIONS_ON_TRACK:
        return None  # A crossover needs two tracks.
    track = split_into_tracks(points, file_number)
    usable = (track >= 0) & np.isfinite(values)
    if len(np.unique(track[usable])) < 2:
        return None
    usable[usable] = ~_spikes(values[usable], track[usable])
    first, second, before = _find_crossovers(points[usable], values[usable], track[usable])
    if not len(before):
        return None
    rows = np.tile(np.arange(len(before)), 2)
    shape = (len(before), track.max() + 1)
    design = sparse.csr_array((np.repeat([1.0, -1.0], len(before)), (rows, np.concatenate([first, second]))), shape)
    offsets = _adjust(design, before)
    return Crossovers(track, offsets, abs(design).sum(axis=0).astype(int), before, before - design @ offsets)


def _spikes(values: Array, track: Array) -> Array:
    """Stations far from the median of the five around them: a blunder at a crossover would look like an offset."""
    within = np.zeros(len(values), bool)
    within[2:-2] = track[4:] == track[:-4]
    steps = np.abs(np.diff(values))
    return within & (np.abs(values - median_filter(values, 5)) > max(8 * np.median(steps), floor_of(steps)))


def breaks(points: Array, file_number: Array) -> Array:
    """For each step from one row to the next, whether it starts another file or jumps to another place."""
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    return (np.diff(file_number) != 0) | (steps > _JUMP * median_filter(steps, 9, mode="mirror") + 1.0)


def split_into_tracks(points: Array, file_number: Array) -> Array:
    ends = breaks(points, file_number)
    # Headings are taken within a run, so that a jump does not pass for a turn.
    run = np.concatenate([[0], np.cumsum(ends)])
    index = np.arange(len(points))
    behind = points - points[np.maximum(index - _BASELINE, np.searchsorted(run, run))]
    ahead = points[np.minimum(index + _BASELINE, np.searchsorted(run, run, "right") - 1)] - points
    lengths = np.linalg.norm(behind, axis=1) * np.linalg.norm(ahead, axis=1)
    cosine = np.where(lengths > 0, np.einsum("ij,ij->i", behind, ahead) / np.maximum(lengths, 1e-30), 1.0)
    ends[1:] |= (cosine[1:-1] < _TURN_COSINE) & (cosine[1:-1] <= cosine[:-2]) & (cosine[1:-1] < cosine[2:])
    run = np.concatenate([[0], np.cumsum(ends)])
    # A run that zigzags is not in the order of travel, and is no track.
    is_track = (np.bincount(run) >= MIN_STATIONS_ON_TRACK) & (np.bincount(run, cosine) > 0.7 * np.bincount(run))
    return np.where(is_track, np.cumsum(is_track) - 1, -1)[run]


def _find_crossovers(points: Array, values: Array, track: Array) -> tuple[Array, Array, Array]:
    """The two tracks at each crossover, and the first's value less the second's."""
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1) * (np.diff(track) == 0)
    # Equal segments, so that one search radius finds every pair that can cross.
    length = max(float(np.median(steps)), steps.sum() / _MOST_SEGMENTS, 1.0)
    along = np.concatenate([[0], np.cumsum(steps + (np.diff(track) != 0))])
    numbers, starts, sizes = np.unique(track, return_index=True, return_counts=True)
    spans = along[starts + sizes - 1] - along[starts]
    pieces = np.ceil(spans / length).astype(int)
    owner = np.repeat(np.arange(len(numbers)), pieces)
    piece = (spans / np.maximum(pieces, 1))[owner]
    begin = along[starts][owner] + piece * (np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner])
    tail, head = (np.column_stack([np.interp(at, along, axis) for axis in points.T]) for at in (begin, begin + piece))

    pairs = KDTree((tail + head) / 2).query_pairs(length, output_type="ndarray")
    one, other = pairs[owner[pairs[:, 0]] != owner[pairs[:, 1]]].T
    up = tail[one] / np.linalg.norm(tail[one], axis=1, keepdims=True)
    mine = head[one] - tail[one]
    theirs = head[other] - tail[other]
    between = tail[other] - tail[one]
    sine, mine_at, theirs_at = (
        np.einsum("ij,ij->i", np.cross(a, b), up) for a, b in ((mine, theirs), (between, theirs), (between, mine))
    )
    # Tracks that meet at under 6° have no well-defined crossover.
    steep = np.abs(sine) > 0.1 * piece[one] * piece[other]
    one = one[steep]
    other = other[steep]
    mine_at = mine_at[steep] / sine[steep]
    theirs_at = theirs_at[steep] / sine[steep]
    inside = (np.abs(mine_at - 0.5 + 1e-6) < 0.5) & (np.abs(theirs_at - 0.5 + 1e-6) < 0.5)
    here, there = (np.interp(begin[s] + at * piece[s], along, values) for s, at in ((one, mine_at), (other, theirs_at)))
    return numbers[owner[one[inside]]], numbers[owner[other[inside]]], (here - there)[inside]


def _adjust(design: sparse.csr_array, differences: Array) -> Array:
    """Robust least squares. Damping by the ratio of noise variance to offset variance fixes the common level."""
    weights = np.ones(len(differences))
    damping = 0.05
    offsets = np.zeros(design.shape[1])
    spare = max(1 - np.count_nonzero(abs(design).sum(axis=0)) / (len(differences) + 1), 0.05)
    for _ in range(8):
        normal = design.T @ sparse.diags_array(weights) @ design + damping * sparse.eye_array(design.shape[1])
        offsets = cg(normal, design.T @ (weights * differences), offsets, rtol=1e-9, maxiter=2000)[0]
        left = differences - design @ offsets
        noise = 1.4826 * np.median(np.abs(left)) / np.sqrt(spare) + 1e-6
        weights = np.minimum(1.0, 2 * noise / np.maximum(np.abs(left), 1e-30))
        damping = float(np.clip(noise**2 / max((np.mean(weights * differences**2) - noise**2) / 2, 1e-12), 1e-3, 10))
    return offsets
