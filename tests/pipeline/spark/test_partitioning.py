"""Dividing the stations among tasks loses none, and keeps neighbours together."""

from collections import defaultdict

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isogal.columns import HOMOGENIZED, conform
from isogal.pipeline.spark import partitioning
from isogal.pipeline.spark.tasks import TILED
from isogal.storage.parquet import write_part
from isogal.storage.path import StoragePath
from isogal.terrain.pyramid import tile_keys


def homogenized(longitude, latitude, rejected=False):
    tiles = pa.array(tile_keys(longitude, latitude), mask=np.broadcast_to(rejected, len(latitude)).copy())
    lines = np.arange(len(latitude))
    columns = {"longitude": longitude, "latitude": latitude, "line": lines, "tile": tiles}
    return conform(
        pa.table(columns | {"flags": pa.array([[str(line)] for line in lines], pa.list_(pa.string()))}), TILED
    )


def divided(table, sizes, folder):
    """The stations of each share, from a table that is stored in three files."""
    thirds = [table.take(rows) for rows in np.array_split(np.arange(len(table)), 3)]
    parts = [StoragePath.at(str(folder)) / f"{number}.parquet" for number in range(3)]
    for third, part in zip(thirds, parts, strict=True):
        write_part(third, part)
    ends, packed = partitioning.boundaries(parts, sizes), defaultdict(list)
    for row in (row for third in thirds for row in partitioning.pack(third, ends)):
        packed[row["partition"][0].as_py()].append(row)
    keys = partitioning.shuffle_keys(max(len(sizes), 1))
    assert set(packed) <= set(keys)
    return [pa.concat_tables(partitioning.unpack(pa.concat_tables(packed[key]))) for key in keys if key in packed]


@given(total=st.integers(0, 200_000_000), cores=st.integers(1, 500))
def test_the_shares_add_up_shrink_and_reach_every_core(total, cores):
    sizes = partitioning.partition_sizes(total, cores)
    assert sum(sizes) == total
    assert sizes == sorted(sizes, reverse=True)
    assert all(0 < size <= 50_000 for size in sizes)
    assert len(sizes) >= cores or total < cores**2


@given(
    places=st.lists(st.tuples(st.floats(-180, 180), st.floats(-90, 90), st.booleans()), max_size=60),
    cores=st.integers(1, 9),
)
def test_each_accepted_station_is_in_one_share(tmp_path_factory, places, cores):
    longitude, latitude, rejected = np.array([(0, 0, False), *places], float).T
    table = homogenized(longitude, latitude, rejected.astype(bool))
    accepted = conform(table.filter(rejected == 0), HOMOGENIZED)
    found = divided(table, partitioning.partition_sizes(len(accepted), cores), tmp_path_factory.mktemp("shares"))
    assert pa.concat_tables(found).sort_by("line").to_pylist() == accepted.to_pylist()


@pytest.mark.parametrize("degrees", [0.01, 10], ids=["one tile", "many tiles"])
def test_shares_are_of_about_their_size_and_do_not_overlap(tmp_path, degrees):
    longitude, latitude = 11.2 + degrees * np.random.default_rng(1).random((2, 60_000))
    sizes = partitioning.partition_sizes(len(latitude), 2)
    found = divided(homogenized(longitude, latitude), sizes, tmp_path)
    np.testing.assert_allclose([len(share) for share in found], sizes, atol=0.02 * len(latitude))
    stations = pa.concat_tables(found)
    assert (np.diff(tile_keys(stations["longitude"].to_numpy(), stations["latitude"].to_numpy())) >= 0).all()
