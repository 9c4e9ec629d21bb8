import subprocess
import sys
import threading

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isogal import InputError
from isogal.base.arrays import has_flag, with_columns, with_flags
from isogal.base.caching import unlocked_property
from isogal.base.files import atomic_write, expand, localize
from isogal.base.lru_cache import LruCache
from isogal.base.parallel import map_threads


def test_importing_isogal_loads_nothing_heavy():
    code = "import isogal, sys; print([name for name in ('pyspark', 'numba') if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@given(st.lists(st.tuples(st.sets(st.sampled_from("abc")), st.booleans()), min_size=1))
def test_a_flag_is_set_on_its_rows_alone(rows):
    table = pa.table({"flags": pa.array([sorted(words) for words, _ in rows], pa.list_(pa.string()))})
    mask = np.array([raised for _, raised in rows])
    flagged = with_flags(table, {"b": mask})
    assert flagged["flags"].to_pylist() == [
        sorted(words - {"b"} | ({"b"} if raised else set())) for words, raised in rows
    ]
    assert has_flag(flagged.slice(1), "b").tolist() == mask[1:].tolist()


def test_nan_is_stored_as_null():
    assert with_columns(pa.table({"a": [1, 2]}), {"a": np.array([np.nan, 3])})["a"].to_pylist() == [None, 3]


def test_globs_in_paths_and_uris(tmp_path):
    for name in ("b.tif", "a.tif", "c.txt"):
        (tmp_path / name).write_text(name)
    for folder in (str(tmp_path), tmp_path.as_uri()):
        assert [localize(found).read_text() for found in expand(f"{folder}/*.tif")] == ["a.tif", "b.tif"]
        with pytest.raises(InputError, match="no such file"):
            expand(f"{folder}/*.hgt")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "a").write_text("old")
    with pytest.raises(KeyError), atomic_write(path) as draft:
        draft.write_text("new")
        raise KeyError
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_cache_drops_what_was_used_longest_ago():
    cache, made = LruCache(25_000), []
    for key in "abacab":
        cache.get(key, lambda key=key: made.append(key) or np.zeros(10_000, "u1"))
    assert made == list("abcb")


def test_two_objects_compute_their_property_at_the_same_time_and_once():
    meeting = threading.Barrier(2, timeout=60)

    class Visitor:
        @unlocked_property
        def turn(self):
            return meeting.wait()

    visitors = [Visitor(), Visitor()]
    turns = map_threads(lambda visitor: visitor.turn, visitors, threads=2)
    assert sorted(turns) == [0, 1]
    assert [visitor.turn for visitor in visitors] == turns
