import csv
import json
import struct

import pyarrow.compute as pc
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pyogrio
import pytest
from pyproj import CRS

from isogal import InputError
from isogal.tools.export import export_stations
from tests.stages.publish.worlds import AWKWARD_IDS, AWKWARD_SOURCE, SECRET_SOURCE, small_world


def export(path, sources=(), used_only=False, project=None):
    world = small_world()
    return export_stations(project or world.project, ds.dataset(world.compilation.stations), path, sources, used_only)


def public():
    return small_world().compilation.stations.filter(pc.field("source") != SECRET_SOURCE)


def points(column):
    return [struct.unpack("<BIdd", point)[2:] for point in column.to_pylist()]


@pytest.mark.parametrize("name", ["stations.gpkg", "stations.csv"])
def test_gdal_which_qgis_reads_with_finds_points_types_and_system(tmp_path, name):
    assert export(tmp_path / name) == len(public())
    about, table = pyogrio.read_arrow(tmp_path / name)
    assert CRS(about["crs"]).to_epsg() == 4258
    geometry = table[about["geometry_name"] or "wkb_geometry"]
    assert points(geometry) == list(
        zip(public()["longitude"].to_pylist(), public()["latitude"].to_pylist(), strict=True)
    )
    for column in ("complete_bouguer_anomaly", "used", "line"):
        assert table[column].to_pylist() == public()[column].to_pylist()
    assert {"007", "a'b", "../x"} <= set(table["station_id"].to_pylist())
    assert "blunder" in table["flags"].to_pylist()


def test_geoparquet_has_the_rows_unchanged_and_the_metadata_of_the_standard(tmp_path):
    export(tmp_path / "stations.parquet")
    table = pq.read_table(tmp_path / "stations.parquet")
    about = json.loads(table.schema.metadata[b"geo"])
    column = about["columns"][about["primary_column"]]
    assert (column["encoding"], column["geometry_types"], column["crs"]["id"]["code"]) == ("WKB", ["Point"], 4258)
    assert table.drop_columns("geometry").to_pylist() == public().to_pylist()
    assert points(table["geometry"])[0] == (table["longitude"][0].as_py(), table["latitude"][0].as_py())


def test_csv_holds_no_formula_and_keeps_negative_numbers(tmp_path):
    export(tmp_path / "stations.csv", [AWKWARD_SOURCE])
    with (tmp_path / "stations.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["station_id"] for row in rows[: len(AWKWARD_IDS)]] == [
        "'" * (name[0] in "=@") + name for name in AWKWARD_IDS
    ]
    assert {row["source"] for row in rows} == {AWKWARD_SOURCE}
    assert float(rows[0]["complete_bouguer_anomaly"]) == public()["complete_bouguer_anomaly"][0].as_py() < 0


def test_used_only(tmp_path):
    assert export(tmp_path / "used.parquet", used_only=True) == pc.sum(public()["used"]).as_py() < len(public())


def test_a_source_that_has_left_the_project_may_have_been_confidential(tmp_path):
    project = small_world().project
    remaining = tuple(source for source in project.source if source.name != SECRET_SOURCE)
    assert export(tmp_path / "a.gpkg", project=project.model_copy(update={"source": remaining})) == len(public())


@pytest.mark.parametrize(
    ("name", "sources", "message"),
    [("a.shp", (), ".gpkg"), ("a.csv", [SECRET_SOURCE], "confidential"), ("a.csv", ["slovakia"], "slovenia")],
)
def test_refusals_write_nothing(tmp_path, name, sources, message):
    with pytest.raises(InputError, match=message):
        export(tmp_path / name, sources)
    assert list(tmp_path.iterdir()) == []
