"""A Delta table that Spark wrote, with its newer features, through a whole run."""

import csv

import pyarrow.csv
import pyarrow.dataset
import pytest

import isogal
from isogal.project import load_project
from isogal.stages.ingest.reader import NO_GRAVITY
from isogal.storage.reading import list_runs, read_table
from isogal.tools.export import export_stations
from tests.pipeline.world import STATIONS_OF_A_SOURCE, World

pytestmark = [pytest.mark.spark, pytest.mark.slow]


def test_a_delta_source_with_kept_columns_and_a_cruise_with_gaps(spark, tmp_path):
    world = World(tmp_path)
    lake = tmp_path / "lake"
    rows = pyarrow.csv.read_csv(tmp_path / "AT.csv").to_pandas().assign(crew="o'brien")
    features = {"delta.enableDeletionVectors": "true", "delta.columnMapping.mode": "name"}
    spark.createDataFrame(rows).write.format("delta").options(**features).partitionBy("crew").save(str(lake))
    spark.sql(f"DELETE FROM delta.`{lake}` WHERE station_id % 10 = 3")
    assert list(lake.rglob("deletion_vector_*.bin"))
    world.project.write_text(world.project.read_text().replace('path = "AT.csv"', 'path = "lake"\nkeep = ["crew"]'))
    header, *lines = (tmp_path / "IT.csv").read_text().splitlines()
    gaps = ["ship,11.5,47.2,0,,marine"] * 1500
    (tmp_path / "IT.csv").write_text("\n".join([f"{header},kind", *(f"{line},land" for line in lines), *gaps]))
    out = tmp_path / "out"
    isogal.run(world.project, out, spark)

    assert read_table(world.project, out, "rejected")["reason"].to_pylist().count(NO_GRAVITY) == len(gaps)
    stations = read_table(world.project, out, "stations")
    west = [row for row in stations.to_pylist() if row["source"] == "west"]
    assert sorted(int(row["station_id"]) for row in west) == [n for n in range(STATIONS_OF_A_SOURCE) if n % 10 != 3]
    by_sql = spark.sql(f"SELECT extra['crew'] FROM delta.`{out}/tables/stations` WHERE source = 'west'").collect()
    assert [crew for (crew,) in by_sql] == ["o'brien"] * len(west)
    export_stations(load_project(world.project), pyarrow.dataset.dataset(stations), tmp_path / "out.csv", (), False)
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        assert {(row["country"], row["crew"]) for row in csv.DictReader(file)} == {
            ("AT", "o'brien"),
            ("NA", ""),
            ("IT", ""),
        }
    assert list_runs(world.project, out)[-1].inputs[str(lake)].endswith("@1")
