"""`isogal.reduce` on tables in memory gives what it gives on files."""

import pandas as pd
import pyarrow as pa
import pytest

import isogal
from tests.pipeline.world import STATIONS_OF_A_SOURCE, World, assert_same_rows

PLACE = ["file", "line", "source"]


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    world = World(tmp_path_factory.mktemp("world"))
    world.project.write_text(world.project.read_text() + '[quality]\nreference_sources = ["west"]\n')
    return world


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame,
        lambda frame: frame.set_index("station_id"),
        lambda frame: frame.assign(gravity=[float(cell) if cell[0] == "9" else cell for cell in frame.gravity]),
        lambda frame: frame.astype({"station_id": "category"}),
        pa.Table.from_pandas,
    ],
    ids=["pandas", "index", "mixed types", "categories", "arrow"],
)
def test_a_table_stands_in_for_the_files_of_a_source(world, convert, caplog):
    frame = pd.read_csv(world.folder / "NA.csv", dtype={"station_id": str}, float_precision="round_trip")
    found = isogal.reduce(world.project, convert(frame), "middle")
    assert "Rows rejected: 2" in caplog.text
    expected = isogal.reduce(world.project, source="middle")
    assert len(found) == STATIONS_OF_A_SOURCE
    assert found["line"].to_pylist() == [line - 1 for line in expected["line"].to_pylist()]
    others = found.drop_columns(PLACE)
    assert_same_rows(
        pa.table([*others.columns, *expected.select(PLACE).columns], others.column_names + PLACE), expected, 0
    )


@pytest.mark.parametrize(
    ("stations", "source", "words"),
    [
        (pd.DataFrame({"gravity": [1.0]}), None, "Say which describes the stations: west, middle"),
        (pd.DataFrame({"gravity": [1.0]}), "midle", "Did you mean 'middle'"),
        ("AT.csv", "west", "a str is not accepted. Give a pandas DataFrame"),
        (pd.DataFrame({"gravity": []}), "west", "has no rows"),
    ],
)
def test_a_wrong_argument_is_named(world, stations, source, words):
    with pytest.raises(isogal.InputError, match=words):
        isogal.reduce(world.project, stations, source)
