"""Speed and memory of ingest and homogenize on a synthetic delivery: `python -m tests.benchmarks.intake [ROWS]`."""

import resource
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
from pyarrow import csv

from isogal.base.parallel import core_count, map_threads
from isogal.stages.homogenize.source import plan_source, split_rejected
from tests.stages.ingest.deliveries import project_of, write_grid

BLOCK, BAD_EVERY = 100_000, 1000


def write_delivery(path, rows):
    """Austrian map coordinates on the Potsdam datum. Every thousandth row has a word for its height."""
    random = np.random.default_rng(0)
    height = random.uniform(200, 3000, BLOCK).round(2)
    columns = {
        "easting": random.uniform(-1e5, 1e5, BLOCK).round(2),
        "northing": random.uniform(170e3, 350e3, BLOCK).round(2),
        "physical_height": np.where(np.arange(BLOCK) % BAD_EVERY, height.astype(str), "lost"),
        "gravity": (980_800 - 0.2 * height).round(3),
    }
    with path.open("wb") as file:
        file.write(",".join(["station_id", *columns]).encode() + b"\n")
        for start in range(0, rows, BLOCK):
            # Each id is its own line number.
            block = pa.table({"station_id": np.arange(BLOCK) + start + 2} | columns)[: rows - start]
            csv.write_csv(block, file, csv.WriteOptions(include_header=False, quoting_style="none"))


def main(rows):
    with TemporaryDirectory() as name:
        folder = Path(name)
        write_delivery(folder / "stations.csv", rows)
        write_grid(folder / "geoid.tif", np.full((600, 600), 47), west=9, north=50, step=1 / 60)
        top = {"reduction": {}, "geoid": "geoid.tif", "frame": "EPSG:4258"}
        project = project_of(folder, top, crs="EPSG:31255", gravity_datum="Potsdam")
        started, processor = time.perf_counter(), time.process_time()
        intake = plan_source(project, project.source[0])
        planned = time.perf_counter()

        def count(chunk):
            stations, rejected = split_rejected(intake.homogenize(intake.ingest(chunk)))
            assert stations["station_id"].cast(pa.int64()).equals(stations["line"])
            return len(stations), len(rejected)

        stations, rejected = np.sum(map_threads(count, intake.chunks), axis=0)
        seconds, processor = time.perf_counter() - started, time.process_time() - processor
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
        print(f"{rows:,} rows, {(folder / 'stations.csv').stat().st_size / 1e6:.0f} MB, {len(intake.chunks)} chunks")
        print(f"= {stations:,} stations + {rejected:,} rejected; every line number is right")
        print(
            f"isogal: {seconds:.1f} s on {core_count()} cores, "
            f"of which planning {planned - started:.1f} s; peak {peak:.0f} MB"
        )
        print(f"        {processor / rows * 1e5:.2f} s of CPU for 100,000 rows")
        assert (stations + rejected, rejected) == (rows, -(-rows // BAD_EVERY))
        by_pandas(folder / "stations.csv", min(rows, 1_000_000))


def by_pandas(path, rows):
    """The usual script, which checks nothing and keeps no rejected rows."""
    import pandas as pd
    from pyproj import Transformer

    processor = time.process_time()
    frame = pd.read_csv(path, nrows=rows, dtype={"station_id": str}, na_values="lost")
    Transformer.from_crs(31255, 4258, always_xy=True).transform(frame["easting"], frame["northing"])
    print(
        f"pandas and pyproj, with no geoid and no checks: "
        f"{(time.process_time() - processor) / rows * 1e5:.2f} s of CPU for 100,000 rows"
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000)
