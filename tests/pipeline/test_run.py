"""One finished run, looked at from every side."""

import json
import os
import subprocess
import sys

import pyarrow as pa
import pytest
import xarray as xr
from deltalake import DeltaTable, write_deltalake
from deltalake.exceptions import DeltaError

import isogal
from isogal.base.staleness import content_hashes
from isogal.columns import STATIONS
from isogal.pipeline.spark import executor_stages, partitioning
from isogal.storage.output_folder import Output
from isogal.storage.reading import list_runs, read_table
from isogal.storage.stage_cache import StageCache
from isogal.storage.tables import TABLE_SPECS
from tests.pipeline.world import DAMAGED_ROWS, ROWS, SOURCES, assert_same_rows, files_under

pytestmark = pytest.mark.spark


def test_every_row_is_a_station_or_rejected(published):
    summary = published.summary
    stations, rejected = (read_table(published.project, published.out, name) for name in TABLE_SPECS)
    assert (summary.rows_read, summary.rows_rejected, len(stations)) == (ROWS, DAMAGED_ROWS, ROWS - DAMAGED_ROWS)
    assert sorted(zip(rejected["line"].to_pylist(), rejected["country"].to_pylist(), strict=True)) == [
        (102, "NA"),
        (103, "NA"),
    ]
    assert summary.rows_used == sum(stations["used"].to_pylist())
    assert {(row["source"], row["country"]) for row in stations.to_pylist()} == set(SOURCES.items())


def test_the_summary_gives_counts_error_and_place(published):
    text = str(published.summary)
    for expected in (f"{ROWS}\n", f"{published.summary.cv_rms:.2f} mGal", str(published.out / "products")):
        assert expected in text


def test_run_agrees_with_reduce(published):
    reduced = isogal.reduce(published.project)
    reduced = reduced.drop_columns("flags")
    assert_same_rows(read_table(published.project, published.out, "stations"), reduced)


def test_the_partitioning_does_not_matter(published, spark, tmp_path, monkeypatch):
    monkeypatch.setattr(partitioning, "_LARGEST_PARTITION", 70)
    monkeypatch.setattr(executor_stages, "BROADCAST_BYTES", 0)
    spark.conf.set("spark.sql.execution.arrow.maxRecordsPerBatch", 23)
    try:
        isogal.run(published.project, tmp_path, spark, stage="correct")
    finally:
        spark.conf.unset("spark.sql.execution.arrow.maxRecordsPerBatch")
    results, sources = StageCache(Output.of("", tmp_path)), list_runs("", tmp_path)[0].fingerprints["sources"]
    stored = [results.find("correct", source["corrected"]) for source in sources.values()]
    assert sum(len(result.parts) for result in stored) >= ROWS // 70
    reduced = isogal.reduce(published.project)
    assert_same_rows(pa.concat_tables(result.dataset(reduced.schema).to_table() for result in stored), reduced)


def test_an_independent_reader_sees_the_rows_comments_and_partitions(published):
    table = DeltaTable(published.out / "tables" / "stations")
    assert table.metadata().partition_columns == ["country"]
    assert {field.name: field.metadata["comment"] for field in table.schema().fields} == {
        column.name: column.comment for column in STATIONS
    }
    assert "Apache-Spark" in next(iter(table.history()))["engineInfo"]
    rows = pa.table(table.scan())
    expected = read_table(published.project, published.out, "stations")
    assert_same_rows(rows.select(expected.column_names).cast(expected.schema), expected, tolerance=0)


def test_the_constraints_keep_a_bad_row_out(copy_of_output):
    folder = copy_of_output / "tables" / "stations"
    row = pa.table(DeltaTable(folder).scan()).slice(0, 1)
    off_the_earth = row.set_column(row.column_names.index("latitude"), "latitude", pa.array([91.0]))
    with pytest.raises(DeltaError, match=r"(?i)valid|check"):
        write_deltalake(folder, off_the_earth, mode="append")
    write_deltalake(folder, row, mode="append")


def test_the_run_is_recorded_and_named_in_its_products(published):
    (run,) = list_runs(published.project, published.out)
    folder = published.project.parent
    assert run.inputs == content_hashes(map(str, [*folder.glob("*.csv"), *folder.glob("dem/*.tif")]))
    assert run.settings["reduction"]["radius"] == 20000
    assert all("operation" in description for description in run.sources.values())
    assert {"isogal", "PROJ", "pyspark", "Spark"} <= run.versions.keys()
    assert {"homogenize", "correct", "assess", "grid", "publish", "tables"} <= run.timings.keys()
    assert (run.stations_version, run.rejected_version) == (0, 0)
    products = published.out / "products"
    assert run.run_id in json.dumps(xr.load_dataset(products / "grid.nc").attrs, default=str)
    assert run.run_id in (products / "report.html").read_text()


def test_a_run_with_nothing_changed_writes_no_station_and_needs_no_java(published, copy_of_output):
    before = [files_under(copy_of_output / name) for name in ("tables/stations", "products", "work")]
    script = "import isogal, sys; print(isogal.run(*sys.argv[1:])); assert 'pyspark' not in sys.modules"
    done = subprocess.run(
        [sys.executable, "-c", script, published.project, copy_of_output],
        env=os.environ | {"JAVA_HOME": str(copy_of_output)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert "nothing has changed" in done.stdout
    assert [files_under(copy_of_output / name) for name in ("tables/stations", "products", "work")] == before


def test_a_lost_product_comes_back_and_an_added_file_is_kept(published, copy_of_output):
    (copy_of_output / "products" / "grid.nc").unlink()
    (copy_of_output / "products" / "notes.txt").write_text("mine")
    assert isogal.run(published.project, copy_of_output.as_uri()).status == "unchanged"
    for name, content in (("grid.nc", (published.out / "products" / "grid.nc").read_bytes()), ("notes.txt", b"mine")):
        assert (copy_of_output / "products" / name).read_bytes() == content


@pytest.mark.slow
def test_a_table_that_somebody_edited_is_written_again(published, copy_of_output):
    DeltaTable(copy_of_output / "tables" / "stations").delete("country = 'IT'")
    summary = isogal.run(published.project, copy_of_output)
    assert (summary.status, summary.corrected) == ("published", ())
    assert DeltaTable(copy_of_output / "tables" / "stations").count() == ROWS - DAMAGED_ROWS
