"""The DataFrame function, with `isogal run` on the same rows as the reference."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import isogal
from isogal.columns import REDUCED
from isogal.physics.gravity import normal_gravity
from isogal.pipeline.spark.dataframes import read_parts
from isogal.pipeline.spark.reduce_dataframe import reduce_dataframe
from isogal.project import load_project
from isogal.storage.output_folder import Output
from isogal.storage.reading import list_runs, read_table
from isogal.storage.stage_cache import StageCache
from tests.pipeline.world import DAMAGED_ROWS, STATIONS_OF_A_SOURCE, relief

pytestmark = pytest.mark.spark

COMPARED = ("longitude", "gravity", "mass_correction", "free_air_anomaly", "complete_bouguer_anomaly")


def test_each_row_comes_out_with_the_runs_anomaly_or_a_reason(published, spark):
    project = load_project(published.project)
    delivered = spark.read.csv(str(published.project.with_name("NA.csv")), header=True)
    own = ["array(station_id) AS `my.list`", "map('id', station_id) AS notes", "'mine' AS Flags"]
    stations = delivered.selectExpr("*", *own).repartition(3)
    rows = reduce_dataframe(project, stations, project.source[1]).collect()

    assert len(rows) == STATIONS_OF_A_SOURCE + DAMAGED_ROWS
    assert all(row["my.list"] == [row.notes["id"]] == [row.station_id] and row.input_Flags == "mine" for row in rows)
    rejected = read_table("", published.out, "rejected")["reason"].to_pylist()
    assert sorted(row.reason for row in rows if row.complete_bouguer_anomaly is None) == sorted(rejected)
    found = {row.station_id: [row[name] for name in COMPARED] for row in rows if row.reason is None}
    expected = [row for row in read_table("", published.out, "stations").to_pylist() if row["country"] == "NA"]
    assert len(found) == len(expected)
    for row in expected:
        assert found[row["station_id"]] == pytest.approx([row[name] for name in COMPARED], rel=0, abs=1e-6)


def test_a_table_of_the_catalog_is_a_source_that_is_read_again_when_it_changes(world, spark):
    def view(condition):
        spark.read.csv(str(world.folder / "AT.csv"), header=True).where(condition).createOrReplaceTempView("surveys")

    def run():
        summary = isogal.run(world.project, spark=spark, stage="homogenize", countries=["AT"])
        return summary.rows_read, list_runs(world.project)[-1].computed

    world.project.write_text(world.project.read_text().replace('path = "AT.csv"', 'table = "surveys"'))
    with pytest.raises(isogal.InputError, match=r"source 'west', key table: .*surveys"):
        run()
    view("true")
    assert [run(), run()] == [(STATIONS_OF_A_SOURCE, {"homogenize": ["west"]}), (STATIONS_OF_A_SOURCE, {})]
    view("station_id < '100'")
    assert run() == (100, {"homogenize": ["west"]})
    spark.catalog.dropTempView("surveys")


@pytest.mark.slow
@pytest.mark.outside_ci
def test_a_delta_table_of_the_catalog_is_recorded_by_its_version(world, spark, tmp_path):
    rows = spark.read.csv(str(world.folder / "AT.csv"), header=True)
    rows.write.format("delta").option("path", str(tmp_path / "lake")).saveAsTable("delivered")
    try:
        spark.sql("DELETE FROM delivered WHERE station_id >= '100'")
        world.project.write_text(world.project.read_text().replace('path = "AT.csv"', 'table = "delivered"'))
        assert isogal.run(world.project, spark=spark, stage="ingest", countries=["AT"]).rows_read == 100
        assert list_runs(world.project)[-1].inputs["table:delivered"].endswith("@1")
    finally:
        spark.sql("DROP TABLE delivered")


@pytest.mark.slow
@pytest.mark.outside_ci
def test_a_million_stations_equal_the_run_and_stay_on_the_executors(world, spark):
    count = 1_000_000
    random = np.random.default_rng(17)
    longitude, latitude = 11 + 0.6 * random.random(count), 47 + 0.4 * random.random(count)
    height = relief(longitude, latitude)
    gravity = np.where(np.arange(count) % 1000, normal_gravity(latitude, height) + 0.107 * height - 90, np.nan)
    columns = {"longitude": longitude, "latitude": latitude, "physical_height": height, "gravity": gravity}
    pq.write_table(pa.table({"station_id": np.arange(count).astype(str)} | columns), world.folder / "AT.parquet")
    text = world.project.read_text().replace("AT.csv", "AT.parquet")
    world.project.write_text(text.replace("radius = 20000", "radius = 2000"))
    isogal.run(world.project, spark=spark, stage="correct", countries=["AT"])
    fingerprint = list_runs(world.project)[-1].fingerprints["sources"]["west"]["corrected"]
    by_run = read_parts(spark, StageCache(Output.of(world.project)).find("correct", fingerprint).parts, REDUCED)

    project = load_project(world.project)
    stations = spark.read.parquet(str(world.folder / "AT.parquet")).repartition(7)
    reduced = reduce_dataframe(project, stations, project.source[0])
    both = reduced.join(by_run.selectExpr("station_id", "complete_bouguer_anomaly AS by_run"), "station_id", "left")
    difference = "abs(complete_bouguer_anomaly - by_run)"
    *counts, largest = both.selectExpr(
        "count(*)", "count(reason)", f"count({difference})", f"max({difference})"
    ).first()
    print(f"largest difference: {largest} mGal")
    assert counts == [count, count // 1000, count - count // 1000]
    assert largest < 1e-6
