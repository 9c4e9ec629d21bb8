"""The vector operations of compiled code, against NumPy."""

import numba
import numpy as np
import pytest

from isogal.base.simd import DOUBLES, SINGLES, empty_rows, load, load_fours, load_pairs, store

WIDTHS = pytest.mark.parametrize(("kind", "width"), [(np.float64, DOUBLES), (np.float32, SINGLES)])
checked = numba.njit(boundscheck=True)


@checked
def blend(rows, column, share, target):
    first, second = load(rows, (0, column)), load(rows, (1, column))
    store(target, (0, 1), first + (second - first) * share)
    store(target, (1, 1), share)


@checked
def look_up(table, offsets, target):
    for number, vector in enumerate(
        load_pairs(table, (1, 0), offsets, (1,)) + load_fours(table, (0, 2), offsets, (0,))
    ):
        store(target, (number, 0), vector)


@WIDTHS
def test_arithmetic_is_exact_and_touches_one_vector_only(kind, width):
    rows, target = np.random.default_rng(0).random((2, width + 3), kind), np.zeros((2, width + 2), kind)
    blend(rows, 3, 0.25, target)
    first, second = rows[:, 3:]
    expected = [first + (second - first) * kind(0.25), np.full(width, 0.25)]
    np.testing.assert_array_equal(target, np.pad(expected, [(0, 0), (1, 1)]))


@WIDTHS
@pytest.mark.parametrize("whole", [np.uint32, np.uint64])
def test_groups_are_read_from_each_offset(kind, width, whole):
    random = np.random.default_rng(1)
    table, offsets = random.random((2, 50), kind), random.integers(0, 49, width + 1).astype(whole)
    look_up(table, offsets, target := np.zeros((6, width), kind))
    pairs = [table[1, offsets[1:] + step] for step in range(2)]
    np.testing.assert_array_equal(target, pairs + [table.ravel()[offsets[:-1] + 2 + step] for step in range(4)])


@WIDTHS
def test_a_check_of_bounds_sees_the_last_lane(kind, width):
    with pytest.raises(IndexError):
        blend(np.zeros((2, width), kind), 1, 0.5, np.zeros((2, width + 1), kind))
    with pytest.raises(IndexError):
        blend(np.zeros((2, width), kind), 0, 0.5, np.zeros((2, width), kind))
    with pytest.raises(IndexError):
        look_up(np.zeros((2, 50), kind), np.full(width + 1, 49, np.uint32), np.zeros((6, width), kind))


def test_an_array_with_steps_is_refused():
    with pytest.raises(TypeError, match="C-contiguous"):
        blend(np.zeros((2, 200))[:, ::2], 0, 0.5, np.zeros((2, 100)))


def test_rows_start_on_a_line_of_the_cache():
    for count in range(1, 9):
        rows = empty_rows(count, 3)
        assert (rows.shape, rows.ctypes.data % 64, rows.flags.c_contiguous) == ((count, 3, DOUBLES), 0, True)
