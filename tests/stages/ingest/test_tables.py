"""Sources that are tables: in memory, in a folder of Parquet files, and in Delta."""

import json
import pickle
import struct
import uuid
import zlib
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from isogal.base.errors import InputError
from isogal.stages.homogenize.source import plan_source
from isogal.stages.ingest import reader
from isogal.stages.ingest.locations import station_files
from tests.stages.ingest.deliveries import HEADER, ROWS, VALUES, project_of, take, text_of, values_of

TABLE = pa.table(dict(zip(HEADER, zip(*VALUES, strict=True), strict=True)))
KINDS = TABLE.append_column("kind", pa.array(["airborne", None, "land"]))


def planned(folder, stations=None, **keys):
    project = project_of(folder, **keys)
    return pickle.loads(pickle.dumps(plan_source(project, project.source[0], stations=stations)))


def test_a_table_in_memory_gives_what_its_file_gives(tmp_path):
    from_file, _, _ = take(tmp_path, text_of([HEADER, *ROWS]))
    plan = planned(tmp_path, TABLE, path=None)
    assert values_of(plan.homogenize(plan.ingest(plan.chunks[0])).to_pylist()) == values_of(from_file)
    assert (plan.input_files, plan.input_columns) == ([], HEADER)
    with pytest.raises(InputError, match="`path` is missing"):
        planned(tmp_path, path=None)


def test_a_plan_from_a_sample_takes_any_batch_row_for_row(tmp_path):
    plan = planned(tmp_path, TABLE[:1], decimal=",")
    batch = pa.record_batch(
        {
            "other": [[1], [2], [3]],
            "gravity": [Decimal("980512.340"), None, Decimal("980850.250")],
            "physical_height": [Decimal("1.234")] * 3,
            "station_id": pa.array(["007", "A 2", "3"]).dictionary_encode(),
            "longitude": pa.array(["13,25", "1", "x"], pa.large_string()),
            "latitude": pa.array([47.5, 47, 47], pa.float32()),
        }
    )
    rows = plan.homogenize_batch(batch, 11).to_pylist()
    assert values_of(rows[:1]) == [["007", 13.25, 47.5, 1.234, 980512.34]]
    assert [(row["line"], (row["reason"] or "")[:9]) for row in rows] == [
        (11, ""),
        (12, "gravity i"),
        (13, "longitude"),
    ]
    assert plan.homogenize_batch(batch, np.array([9, 2, 5]))["line"].to_pylist() == [9, 2, 5]
    assert len(plan.homogenize_batch(batch[:0])) == 0


@pytest.mark.parametrize("path", ["lake", "lake/", "lake/**/*.parquet", "lake/**"])
def test_a_folder_of_parquet_files_has_its_partition_columns(tmp_path, path):
    lake = tmp_path / "lake"
    pq.write_to_dataset(KINDS.append_column("survey", pa.array(["a/b c"] * 3)), lake, ["survey", "kind"])
    pq.write_table(TABLE[:0], lake / "empty.parquet")
    for name in ("_SUCCESS", "nothing.parquet", ".part.crc"):
        (lake / name).touch()
    (lake / "_temporary").mkdir()
    pq.write_table(TABLE, lake / "_temporary/attempt.parquet")
    stations = sorted(take(tmp_path, path=path, keep="survey")[0], key=lambda row: row["latitude"])
    assert values_of(stations) == VALUES
    assert [row["kind"] for row in stations] == ["airborne", "land", "land"]
    assert stations[0]["extra"] == [("survey", "a/b c")]


def test_a_partition_that_all_files_share_is_in_the_description_that_is_fingerprinted(tmp_path):
    (tmp_path / "lake/kind=land").mkdir(parents=True)
    pq.write_table(TABLE, tmp_path / "lake/kind=land/part.parquet")
    assert take(tmp_path, path="lake")[2]["layout"] == {"partition": "kind=land"}


def test_a_folder_with_no_rows_or_of_another_table_format_is_refused(tmp_path):
    (tmp_path / "lake/metadata").mkdir(parents=True)
    with pytest.raises(InputError, match="no Parquet files"):
        take(tmp_path, path="lake")
    for name in "ab":
        pq.write_table(TABLE[:0], tmp_path / f"lake/{name}.parquet")
    with pytest.raises(InputError, match="has no rows"):
        take(tmp_path, path="lake")
    (tmp_path / "lake/metadata/v1.metadata.json").touch()
    with pytest.raises(InputError, match="Iceberg"):
        take(tmp_path, path="lake")


@pytest.mark.parametrize("configuration", [{}, {"delta.columnMapping.mode": "name"}])
def test_a_delta_table_is_read_at_one_version(tmp_path, configuration):
    lake = tmp_path / "the lake/stations"
    write_deltalake(lake, KINDS, partition_by="kind", configuration=configuration)
    before = planned(tmp_path, path=str(lake))
    DeltaTable(lake).delete("station_id = '3'")
    DeltaTable(lake).update({"gravity": "gravity + 1"}, predicate="station_id = '007'")
    stations, _, about = take(tmp_path, path=str(lake))
    assert sorted((row["station_id"], row["kind"], row["gravity"]) for row in stations) == [
        ("007", "airborne", 980513.34),
        ("A 2", "land", 980701.5),
    ]
    after = planned(tmp_path, path=str(lake), format="delta")
    assert after.table_versions == {str(lake): f"delta:{DeltaTable(lake).metadata().id}@2"}
    assert (about["layout"], after.input_files, station_files(after.source)) == ({"version": 2}, [], [])
    assert sum(len(before.ingest(chunk)) for chunk in before.chunks) == 3


def test_a_column_added_later_is_null_in_older_files(tmp_path):
    write_deltalake(tmp_path / "t", TABLE[:1])
    write_deltalake(tmp_path / "t", TABLE[1:].append_column("sigma", [[0.1, 0.2]]), mode="append", schema_mode="merge")
    assert {row["station_id"]: row["sigma"] for row in take(tmp_path, path="t")[0]} == {
        "007": None,
        "A 2": 0.1,
        "3": 0.2,
    }


@pytest.mark.parametrize("path", ["lake/t/**/*.parquet", "lake/t/kind=land", "lake/t/*/*", "lake"])
def test_the_files_of_a_delta_table_are_never_read_loose(tmp_path, path):
    write_deltalake(tmp_path / "lake/t", KINDS, partition_by="kind")
    with pytest.raises(InputError, match="reaches into the Delta table"):
        take(tmp_path, path=path)


def commit(table, *actions):
    (table / f"_delta_log/{1:020}.json").write_text("\n".join(map(json.dumps, actions)))


def test_rows_under_a_deletion_vector_are_gone(tmp_path, monkeypatch):
    """The vector is written as Delta's protocol lays it out, since only Spark makes one."""
    monkeypatch.setattr(reader, "ROWS_PER_PIECE", 1)
    table = tmp_path / "a table"
    write_deltalake(table, TABLE, configuration={"delta.enableDeletionVectors": "true"})
    log = map(json.loads, (table / f"_delta_log/{0:020}.json").read_text().splitlines())
    added = next(action["add"] for action in log if "add" in action)
    # One 32-bit Roaring bitmap with one container that holds the record 1.
    bitmap = struct.pack("<IQI", 1681511377, 1, 0) + struct.pack("<IIHHIH", 12346, 1, 0, 0, 16, 1)
    file = table / f"deletion_vector_{uuid.UUID(int=0)}.bin"
    file.write_bytes(struct.pack(">BI", 1, len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap)))
    vector = {"storageType": "u", "pathOrInlineDv": "0" * 20, "offset": 1, "sizeInBytes": len(bitmap), "cardinality": 1}
    removed = {"path": added["path"], "dataChange": True, "deletionTimestamp": 1}
    commit(table, {"remove": removed}, {"add": added | {"deletionVector": vector}})
    assert values_of(take(tmp_path, path="a table")[0]) == [VALUES[0], VALUES[2]]


def test_an_unknown_feature_is_refused_by_name(tmp_path):
    write_deltalake(tmp_path / "t", TABLE)
    features = {"readerFeatures": ["sealedRows"], "writerFeatures": ["sealedRows"]}
    commit(tmp_path / "t", {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7} | features})
    with pytest.raises(InputError, match="sealedRows"):
        take(tmp_path, path="t")
