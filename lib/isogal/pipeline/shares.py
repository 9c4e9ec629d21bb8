"""Divide the stations into shares of neighbours, one for each task, and pack them for the shuffle.

Spark moves the shares as opaque bytes. Sampling, converting and sorting the rows one by one would cost Java a third
of what the corrections cost.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from isogal.base.arrays import Array, floats
from isogal.columns import HOMOGENIZED, Column, arrow_schema
from isogal.pipeline.parts import read_part
from isogal.pipeline.place import Place

PACKED = (
    Column("share", "", "Number of the task that corrects these stations", pa.int32()),
    Column("size", "", "How many they are", pa.int32()),
    Column("stations", "", "An Arrow record batch", pa.binary()),
)
_STATION = arrow_schema(HOMOGENIZED).append(pa.field("position", pa.float64()))

# The largest takes a few seconds, and the smallest is still long against the start of a task.
_LARGEST_SHARE, _SMALLEST_SHARE = 50_000, 5_000
_SAMPLES_IN_A_SHARE = 100


def share_sizes(total: int, cores: int) -> list[int]:
    """Shares shrink towards the end, so that the cores finish together. Few stations still reach every core."""
    smallest = min(_SMALLEST_SHARE, -(-total // cores))
    sizes = []
    while total:
        sizes.append(min(max(total // (2 * cores), smallest), _LARGEST_SHARE, total))
        total -= sizes[-1]
    return sizes


def boundaries(parts: Sequence[Place], sizes: Sequence[int]) -> Array:
    """The positions at which shares of about these sizes end, but for the last."""
    if len(sizes) < 2:
        return np.empty(0)
    step, samples, seen = max(sum(sizes) // (len(sizes) * _SAMPLES_IN_A_SHARE), 1), [], 0
    for part in parts:
        positions = _positions(read_part(part, ["tile", "latitude"]).drop_null())
        samples.append(positions[-seen % step :: step].copy())
        seen += len(positions)
    return np.quantile(np.concatenate(samples), np.cumsum(sizes[:-1]) / sum(sizes), method="higher")


def pack(homogenized: pa.Table, ends: Array) -> Iterator[pa.Table]:
    """One row for each share that has some of these stations. Rejected rows have no tile, and stay behind."""
    stations = homogenized.filter(pc.is_valid(homogenized["tile"]))
    stations = stations.append_column("position", pa.array(_positions(stations))).select(_STATION.names)
    shares = np.searchsorted(ends, floats(stations, "position"), side="right")
    stations, start = stations.cast(_STATION).take(np.argsort(shares, kind="stable")), 0
    for share, size in zip(*np.unique(shares, return_counts=True), strict=True):
        for batch in stations.slice(start, size).to_batches():
            yield pa.table([[share], [len(batch)], [batch.serialize().to_pybytes()]], schema=arrow_schema(PACKED))
        start += size


def unpack(packed: pa.Table) -> Iterator[pa.Table]:
    """The stations, with neighbours together. Stations at one latitude cannot be divided, so a share may be large."""
    batches = [pa.ipc.read_record_batch(one.as_py(), _STATION) for one in packed["stations"]]
    stations = pa.Table.from_batches(batches, _STATION).sort_by("position").drop_columns("position")
    for start in range(0, len(stations), 2 * _LARGEST_SHARE):
        yield stations.slice(start, 2 * _LARGEST_SHARE)


def _positions(stations: pa.Table) -> Array:
    """One number that orders stations by tile, and within a crowded tile by latitude."""
    return stations["tile"].to_numpy() + (floats(stations, "latitude") + 90) / 181
