import json
import struct

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyogrio.raw import write

from isogal import InputError
from isogal.stages.ingest import reader
from tests.stages.ingest.deliveries import HEADER, VALUES, take, values_of, write_grid

COLUMNS = dict(zip(HEADER, zip(*VALUES, strict=True), strict=True))
POINTS = [struct.pack("<BI2d", 1, 1, *row[1:3]) for row in VALUES]


def write_workbook(path, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, content in sheets.items():
        sheet = book.create_sheet(name)
        for row in content:
            sheet.append(row)
    book.save(path)


def test_a_workbook_with_notes_a_title_and_mixed_cells(tmp_path):
    data = [
        VALUES[0],
        [1.234, *VALUES[1][1:]],
        [],
        HEADER,
        [3, "-0,5", "47,75", "12,0", 980850.25],
        ["x", 1, 47, "high", 2],
    ]
    write_workbook(
        tmp_path / "s.XLSX", notes=[["Read me"]], data=[["Title"], [], *([None, *row] for row in [HEADER, *data])]
    )
    stations, rejected, about = take(tmp_path, path="s.XLSX")
    assert values_of(stations) == [VALUES[0], ["1.234", *VALUES[1][1:]], VALUES[2]]
    assert ([row["line"] for row in stations + rejected], about["layout"]["layer"]) == ([4, 5, 8, 9], "data")


def test_two_sheets_of_stations_need_a_choice(tmp_path):
    write_workbook(tmp_path / "s.xlsx", old=[HEADER, VALUES[0]], new=[HEADER, *VALUES])
    with pytest.raises(InputError, match="'old', 'new' all hold tables"):
        take(tmp_path, path="s.xlsx")
    assert values_of(take(tmp_path, path="s.xlsx", layer="new")[0]) == VALUES


@pytest.mark.parametrize("group", [1, 4, 100])
def test_parquet_in_pieces(tmp_path, monkeypatch, group):
    monkeypatch.setattr(reader, "ROWS_PER_PIECE", 5)
    pq.write_table(pa.concat_tables([pa.table(COLUMNS)] * 4), tmp_path / "s.parquet", group)
    stations, _, _ = take(tmp_path, path="s.parquet")
    assert (values_of(stations), [row["line"] for row in stations]) == (VALUES * 4, list(range(1, 13)))


def test_geoparquet_gives_positions_and_their_system(tmp_path):
    table = pa.table({name: COLUMNS[name] for name in HEADER if "itude" not in name} | {"shape": POINTS})
    geo = {"primary_column": "shape", "columns": {"shape": {"encoding": "WKB"}}}
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), tmp_path / "s.parquet")
    assert values_of(take(tmp_path, path="s.parquet", crs=None)[0]) == VALUES


def test_geopackage(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "ROWS_PER_PIECE", 2)
    shapes = np.array([struct.pack("<BI2d", 1, 1, 600000, 200000)] * 2 + [None], object)
    names = ["station_id", "physical_height", "gravity"]
    fields = [np.array(COLUMNS[name], object if name == "station_id" else float) for name in names]
    write(tmp_path / "s.gpkg", shapes, fields, names, geometry_type="Point", crs="EPSG:21781")
    stations, (rejected,), _ = take(tmp_path, path="s.gpkg", crs=None)
    assert values_of(stations)[0] == pytest.approx(["007", 7.438632, 46.951083, *VALUES[0][3:]], abs=1e-6)
    assert (rejected["line"], rejected["reason"]) == (3, "the geometry is not one point")
    with pytest.raises(InputError, match="states CH1903 / LV03"):
        take(tmp_path, path="s.gpkg", crs="EPSG:2056")


@pytest.mark.parametrize("start", [b"PAR1", b"PK\x03\x04", b"SQLite format 3\0", b"\xd0\xcf\x11\xe0", b"II*\0"])
def test_a_truncated_binary_file_is_refused(tmp_path, start):
    with pytest.raises(InputError, match=r"stations\.csv"):
        take(tmp_path, start + bytes(50))


def test_fixed_width_with_touching_columns_and_implied_decimals(tmp_path):
    content = "GRAVITY CARDS\n007 473000-  03000 12345451234\n008 473000   03000      451234\n"
    columns = {
        "station_id": "1-3",
        "latitude": "4-10",
        "longitude": "11-18",
        "physical_height": "19-24",
        "gravity": "25-30",
    }
    units = {"angle": "DDMMSS.ss", "height": "dm", "gravity": 0.01}
    (station,), (rejected,), _ = take(
        tmp_path, content, format="fixed", columns=columns, units=units, gravity_constant=976000
    )
    assert values_of([station])[0] == pytest.approx(["007", -0.5, 47.5, 1234.5, 980512.34])
    assert (rejected["line"], rejected["reason"]) == (3, "the height is missing")


def test_geosoft_xyz(tmp_path):
    content = (
        "/ ------------------\n/ XYZ EXPORT [01/02/2003]\n/\n"
        "/   Long    Lat   Elev   Grav\n/======= ====== ====== ======\n"
        "//Flight 1\nLine  10\n  13.25 47.5 1234.5 980512.34\n  13.26 47.5 * 980512.3\n"
        "Tie 20.1\n  13.5 47.5 12 980800\n"
    )
    columns = {"longitude": "Long", "latitude": "Lat", "physical_height": "Elev", "gravity": "Grav"}
    stations, rejected, about = take(tmp_path, content, path="s.XYZ", columns=columns)
    assert [(row["line"], row["gravity"]) for row in stations] == [(8, 980512.34), (11, 980800)]
    assert ([row["line"] for row in rejected], about["format"]) == ([9], "geosoft")


def test_gravsoft_marks_unknown_values_but_station_9999_is_a_station(tmp_path):
    content = "9999 47.5 13.25 1234.5 980512.34\n 2 47.5 13.25 9999.00 980512.34\n"
    stations, (rejected,), _ = take(tmp_path, content, format="gravsoft", columns={"gravity": 5})
    assert (values_of(stations), rejected["reason"]) == ([["9999", *VALUES[0][1:]]], "the height is missing")


@pytest.mark.parametrize(("name", "column"), [("nmfa", 5), ("nmfa-egm96.dat", 5), ("nmfa-egm96-tc.dat", 6)])
def test_new_mexico_as_it_stands(tmp_path, shared, name, column):
    import boule

    path = shared / "data/new-mexico" / name
    stations, rejected, about = take(tmp_path, path=str(path), format="gravsoft", columns={"free_air_anomaly": column})
    expected, found = np.loadtxt(path), np.array(values_of(stations), float)
    assert not rejected and len(found) == 2920
    np.testing.assert_array_equal(found[:, [0, 2, 1, 3]], expected[:, :4])
    height = expected[:, 3]
    free_air = (
        found[:, 4]
        - boule.GRS80.normal_gravity((None, expected[:, 1], height))
        + np.polyval([3.56e-9, -9.9e-5, 0.874], height)
    )
    np.testing.assert_allclose(free_air, expected[:, column - 1], atol=1e-5)
    assert "recipe" in about["notes"][0]


def mgd77t(time, gravity="", free_air="", quality=""):
    cells = [
        "V1",
        "0",
        "19720530",
        time,
        "43.0",
        "7.5",
        "1",
        "",
        "",
        "2200",
        *[""] * 10,
        gravity,
        "",
        free_air,
        quality,
    ]
    return "\t".join(cells).rstrip("\t") + "\n"


def test_mgd77t(tmp_path):
    content = (
        "SURVEY_ID\tTIMEZONE\tDATE\n"
        + mgd77t("1", "980420.5")
        + mgd77t("2", free_air="-20")
        + mgd77t("3", "980420", quality="5")
    )
    (station,), rejected, _ = take(tmp_path, content, path="v1.m77t")
    assert values_of([station]) == [["V1 19720530 1", 7.5, 43, 0, 980420.5]]
    assert (station["kind"], station["water_depth"]) == ("marine", 2200)
    assert ["recipe" in rejected[0]["reason"], "GRA_QUALCO" in rejected[1]["reason"]] == [True, True]
    # GRS80 gives 980,439.07 mGal at 43°.
    assert take(tmp_path, path="v1.m77t", recipe="GRS80")[0][1]["gravity"] == pytest.approx(980419.1, abs=0.15)


def test_an_mgd77t_header_that_says_potsdam_is_heeded(tmp_path):
    (tmp_path / "v1.h77t").write_text("\t".join(["V1", "MGD77T", *[""] * 46, "2", "Potsdam System"]))
    assert take(tmp_path, mgd77t("1", "980420.5"), path="v1.m77t")[0][0]["gravity"] == 980406.5
    assert take(tmp_path, path="v1.*", gravity_datum="Potsdam")[0][0]["gravity"] == 980406.5


def test_a_grid_of_anomalies_stands_on_the_dem(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "ROWS_PER_PIECE", 4)
    write_grid(tmp_path / "dem.tif", np.full((4, 4), 500))
    write_grid(tmp_path / "map.tif", [[-10, np.nan, -12], [-13, -14, -15]], west=13, north=45, step=1)
    stations, _, _ = take(
        tmp_path, path="map.tif", crs=None, columns={"complete_bouguer_anomaly": "value"}, recipe="GRS80"
    )
    assert [(row["line"], row["longitude"], row["latitude"]) for row in stations[:3]] == [
        (1, 13, 45),
        (3, 15, 45),
        (4, 13, 44),
    ]
    assert {(row["physical_height"], *row["flags"]) for row in stations} == {
        (500, "height_from_dem", "terrain_not_redone")
    }
    assert stations[1]["gravity"] == pytest.approx(980619.920 - 12 - (0.3086 - 0.111969) * 500, abs=0.001)
