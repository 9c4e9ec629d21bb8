"""Divide the stations into partitions of neighbours, one for each task, and pack them for the shuffle.

Spark moves the partitions as opaque bytes. Sampling, converting and sorting the rows one by one would cost Java a third
of what the corrections cost.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from isogal.base.arrays import Array, floats
from isogal.columns import HOMOGENIZED, Column, arrow_schema
from isogal.storage.parquet import read_part
from isogal.storage.path import StoragePath

PACKED = (
    Column("partition", "", "The shuffle key of the task that corrects these stations", pa.int32()),
    Column("size", "", "How many they are", pa.int32()),
    Column("stations", "", "An Arrow record batch", pa.binary()),
)
_STATION = arrow_schema(HOMOGENIZED).append(pa.field("position", pa.float64()))

# The largest takes a few seconds, and the smallest is still long against the start of a task.
_LARGEST_PARTITION, _SMALLEST_PARTITION = 50_000, 5_000
_SAMPLES_IN_A_PARTITION = 100


def partition_sizes(total: int, cores: int) -> list[int]:
    """The number of stations in each partition. The last ones are smaller, so that the cores finish together."""
    smallest = min(_SMALLEST_PARTITION, -(-total // cores))
    sizes = []
    while total:
        sizes.append(min(max(total // (2 * cores), smallest), _LARGEST_PARTITION, total))
        total -= sizes[-1]
    return sizes


def boundaries(parts: Sequence[StoragePath], sizes: Sequence[int]) -> Array:
    """The positions at which partitions of about these sizes end, but for the last."""
    if len(sizes) < 2:
        return np.empty(0)
    step = max(sum(sizes) // (len(sizes) * _SAMPLES_IN_A_PARTITION), 1)
    samples = []
    seen = 0
    for part in parts:
        positions = _positions(read_part(part, ["tile", "latitude"]).drop_null())
        samples.append(positions[-seen % step :: step].copy())
        seen += len(positions)
    return np.quantile(np.concatenate(samples), np.cumsum(sizes[:-1]) / sum(sizes), method="higher")


def pack(homogenized: pa.Table, ends: Array) -> Iterator[pa.Table]:
    """One row for each partition that has some of these stations. Rejected rows have no tile, and stay behind."""
    stations = homogenized.filter(pc.is_valid(homogenized["tile"]))
    stations = stations.append_column("position", pa.array(_positions(stations))).select(_STATION.names)
    partitions = np.searchsorted(ends, floats(stations, "position"), side="right")
    stations = stations.cast(_STATION).take(np.argsort(partitions, kind="stable"))
    keys = shuffle_keys(len(ends) + 1)
    start = 0
    for partition, size in zip(*np.unique(partitions, return_counts=True), strict=True):
        for batch in stations.slice(start, size).to_batches():
            yield pa.table(
                [[keys[partition]], [len(batch)], [batch.serialize().to_pybytes()]], schema=arrow_schema(PACKED)
            )
        start += size


def unpack(packed: pa.Table) -> Iterator[pa.Table]:
    """The stations of a partition in batches, sorted by place."""
    batches = [pa.ipc.read_record_batch(one.as_py(), _STATION) for one in packed["stations"]]
    stations = pa.Table.from_batches(batches, _STATION).sort_by("position").drop_columns("position")
    for start in range(0, len(stations), 2 * _LARGEST_PARTITION):
        yield stations.slice(start, 2 * _LARGEST_PARTITION)


@cache
def shuffle_keys(count: int) -> list[int]:
    """For each of `count` partitions a number that Spark's hash sends there, so that no task gets two of them."""
    keys: dict[int, int] = {}
    start = 0
    while len(keys) < count:
        tried = np.arange(start, start + 16 * count)
        keys = dict(zip((_murmur3(tried) % count).tolist(), tried.tolist(), strict=True)) | keys
        start += len(tried)
    return [keys[partition] for partition in range(count)]


def _murmur3(values: Array) -> Array:
    """Spark's `hash` of 32-bit integers: MurmurHash3 with the seed 42."""

    def rotated(bits: Array, by: int) -> Array:
        return (bits << by) | (bits >> (32 - by))

    block = rotated(values.astype(np.uint32) * 0xCC9E2D51, 15) * 0x1B873593
    state = (rotated(block ^ 42, 13) * 5 + 0xE6546B64) ^ 4
    state = (state ^ (state >> 16)) * 0x85EBCA6B
    state = (state ^ (state >> 13)) * 0xC2B2AE35
    return (state ^ (state >> 16)).view(np.int32)


def _positions(stations: pa.Table) -> Array:
    """One number that orders stations by tile, and within a crowded tile by latitude."""
    return stations["tile"].to_numpy() + (floats(stations, "latitude") + 90) / 181
