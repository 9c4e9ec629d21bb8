"""Shapefiles, netCDF points, ASEG-GDF2, the USGS card, and implied decimals."""

import struct
import zipfile

import netCDF4
import numpy as np
import pyarrow as pa
import pyogrio
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import CRS

from isogal.base.errors import InputError
from isogal.stages.homogenize.source import plan_source
from isogal.stages.ingest import reader
from isogal.stages.ingest.numbers import with_implied_decimals
from tests.stages.ingest.deliveries import VALUES, project_of, take, values_of

SHAPE_COLUMNS = {"station_id": "name", "physical_height": "elev"}


def write_shapefile(path, names=None):
    ids, longitude, latitude, height, gravity = zip(*VALUES, strict=True)
    points = [struct.pack("<BI2d", 1, 1, *place) for place in zip(longitude, latitude, strict=True)]
    table = pa.table({"name": names or ids, "elev": height, "gravity": gravity, "geometry": points})
    pyogrio.write_arrow(table, path, geometry_name="geometry", geometry_type="Point", crs="EPSG:4326")


def test_a_shapefile_loose_and_zipped(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "ROWS_PER_PIECE", 2)
    write_shapefile(tmp_path / "net.shp")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for file in tmp_path.glob("net.*"):
            archive.write(file, f"inner folder/{file.name}")
    for path in ("net.shp", "net.*", "all.zip"):
        stations, _, about = take(tmp_path, path=path, crs=None, columns=SHAPE_COLUMNS)
        assert (values_of(stations), about["format"]) == (VALUES, "shapefile")
        assert [station["line"] for station in stations] == [1, 2, 3]


def test_the_other_files_of_a_shapefile_are_inputs_and_are_missed(tmp_path):
    write_shapefile(tmp_path / "net.shp", ["Łódź", "b", "c"])
    project = project_of(tmp_path, path="net.shp", columns=SHAPE_COLUMNS)
    assert set(plan_source(project, project.source[0]).input_files) == set(map(str, tmp_path.glob("net.*")))
    assert take(tmp_path, path="net.shp", columns=SHAPE_COLUMNS)[0][0]["station_id"] == "Łódź"
    (tmp_path / "net.prj").unlink()
    with pytest.raises(InputError, match="`crs` is missing"):
        take(tmp_path, path="net.shp", crs=None, columns=SHAPE_COLUMNS)
    (tmp_path / "net.dbf").write_bytes((tmp_path / "net.dbf").read_bytes()[:-20])
    with pytest.raises(InputError, match="cut short"):
        take(tmp_path, path="net.shp")
    (tmp_path / "net.dbf").unlink()
    with pytest.raises(InputError, match=r"\.dbf is missing"):
        take(tmp_path, path="net.shp")


def test_a_deleted_record_of_a_shapefile_doubles_no_other(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "ROWS_PER_PIECE", 2)
    write_shapefile(tmp_path / "net.shp")
    content = bytearray((tmp_path / "net.dbf").read_bytes())
    content[struct.unpack_from("<H", content, 8)[0]] = ord("*")
    (tmp_path / "net.dbf").write_bytes(content)
    assert values_of(take(tmp_path, path="net.shp", columns=SHAPE_COLUMNS)[0]) == VALUES[1:]


@pytest.mark.parametrize("model", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf_points(tmp_path, monkeypatch, model):
    monkeypatch.setattr(reader, "ROWS_PER_PIECE", 2)
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=model) as file:
        file.createDimension("point", 3)
        file.createDimension("letter", 4)
        file.createVariable("crs", "i1").spatial_ref = CRS("EPSG:4326").to_wkt("WKT1_GDAL")
        file.createVariable("name", "S1", ("point", "letter"))[:] = (
            np.array(["007", "b", "c"], "S4").view("S1").reshape(3, 4)
        )
        for name, kind, values, attributes in (
            ("x", "f8", [142, 142.5, 143], {"units": "degrees_east"}),
            ("y", "f8", [-33, -33, -33], {"standard_name": "latitude"}),
            ("elev", "i2", [500, -9, 600], {"units": "feet", "missing_value": np.int16(-9)}),
            ("grav", "i4", [607_847, 1, 600_001], {"units": "um s-2", "scale_factor": 1e-3, "add_offset": 9_795_000.0}),
        ):
            file.createVariable(name, kind, "point")[:] = values
            file[name].setncatts(attributes)
    stations, (row,), about = take(tmp_path, path="a.nc", crs=None, columns=SHAPE_COLUMNS | {"gravity": "grav"})
    assert values_of(stations)[0] == ["007", 142, -33, pytest.approx(152.4), pytest.approx(979560.7847, abs=1e-8)]
    assert (stations[1]["line"], row["line"], row["reason"], about["format"]) == (
        3,
        2,
        "the height is missing",
        "netcdf",
    )


@pytest.mark.parametrize(
    ("packed", "scale", "offset", "expected"),
    [
        (980_512_345, 0.001, 0, 980_512.345),
        (98_051_234, 0.01, 0, 980_512.34),
        # Factors that a program has computed are binary fractions, and no rounded decimals.
        (1024, 2**-10, 980_123.4375, 980_124.4375),
    ],
)
def test_netcdf_points_packed_with_single_precision_attributes(tmp_path, packed, scale, offset, expected):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("point", 1)
        for name, value in {"longitude": 13, "latitude": 47, "physical_height": 900, "gravity": packed}.items():
            file.createVariable(name, "i4", "point")[:] = value
        file["gravity"].setncatts({"scale_factor": np.float32(scale), "add_offset": np.float32(offset)})
    assert take(tmp_path, path="a.nc")[0][0]["gravity"] == pytest.approx(expected, abs=1e-8)


DEFINITIONS = """DEFN   ST=RECD,RT=COMM;RT:A4;COMMENTS:A76
DEFN 1 ST=RECD,RT=;STATION:A4:NAME=Station; as painted
DEFN 2 ST=RECD,RT=; LATITUDE : F7.3 : UNIT=dega
DEFN 3 ST=RECD,RT=;LONGITUDE:F7.3:UNIT=dega;SPARE:2I2
DEFN 4 ST=RECD,RT=;AHD:F8.3:NULL=-99.999,UNITS=ft,NAME=Height, converted from m
DEFN 5 ST=RECD,RT=;GRAV:F12.3:NULL=-999999.999:UNIT=micrometres_per_second_squared;END DEFN
"""
GDF2_COLUMNS = {"station_id": "STATION", "physical_height": "AHD", "gravity": "GRAV"}
GDF2_ROWS = [
    ["A001", "-33.002", "142.027", " 1", " 2", " 100.000", " 9795607.237"],
    ["A002", "-33.003", "142.067", " 1", " 2", "-99.9990", " 9795607.237"],
]


@pytest.mark.parametrize("gap", ["", " ", "\t", ","])
def test_aseg_gdf2(tmp_path, gap):
    (tmp_path / "a.dfn").write_text(DEFINITIONS)
    content = "COMM 1 2 3 surveyed in 1998\n" + "".join(gap.join(row) + "\n" for row in GDF2_ROWS)
    (tmp_path / "a.dat").write_text(content)
    stations, (row,), about = take(tmp_path, path="a.*", columns=GDF2_COLUMNS)
    assert values_of(stations) == [["A001", 142.027, -33.002, pytest.approx(30.48), pytest.approx(979560.7237)]]
    assert (row["line"], row["reason"], about["format"]) == (3, "the height is missing", "aseg-gdf2")


def test_a_definition_that_names_another_datum_is_contradicted(tmp_path):
    (tmp_path / "a.dfn").write_text(DEFINITIONS.replace("NAME=Height", "NAME=Ellipsoid height"))
    _, _, about = take(tmp_path, "".join(GDF2_ROWS[0]), path="a.dat", columns=GDF2_COLUMNS)
    assert "'AHD' is read as physical_height, but the file describes it as ellipsoidal_height" in about["notes"][0]


@pytest.mark.parametrize(
    ("old", "new", "said"), [("=ft", "=fathom", "unit of physical_height"), ("F8.3", "wide", "a.dfn, line 5")]
)
def test_a_definition_that_is_not_understood_is_refused(tmp_path, old, new, said):
    (tmp_path / "a.dfn").write_text(DEFINITIONS.replace(old, new))
    with pytest.raises(InputError, match=said):
        take(tmp_path, "".join(GDF2_ROWS[0]), path="a.dat", columns=GDF2_COLUMNS)


CARDS = "A1       384512-1223025 150007992805P413  1234 -3882   12  150  -3790\nA 2      38   5-122 750  30007998223\n"


@pytest.mark.parametrize(
    "keys", [{}, {"format": "usgs-card"}, {"gravity_constant": 900_000, "units": {"height": "ft"}}]
)
def test_the_usgs_card(tmp_path, keys):
    stations, (cut,), about = take(tmp_path, CARDS + CARDS[:34], keep=["inner_terrain"], **keys)
    assert [row[1:] for row in values_of(stations)] == [
        pytest.approx([-122 - 30.25 / 60, 38 + 45.12 / 60, 457.2, 979928.05], abs=1e-9),
        pytest.approx([-122 - 7.5 / 60, 38 + 0.05 / 60, 91.44, 979982.23], abs=1e-9),
    ]
    assert (stations[0]["provider_bouguer_anomaly"], stations[0]["extra"]) == (-37.9, [("inner_terrain", "0.12")])
    assert (cut["reason"], about["notes"]) == ("the line ends inside observed_gravity", [])


def test_cards_with_unsigned_longitudes_get_a_warning(tmp_path):
    assert "no sign" in take(tmp_path, CARDS.replace("-122", " 122"))[2]["notes"][0]
    assert take(tmp_path, units={"longitude": -1})[0][1]["longitude"] == -122.125


@pytest.mark.parametrize(
    "keys",
    [
        {"columns": {"latitude": "1-7", "longitude": "8-15"}, "units": {"angle": "DDMM.mm"}},
        {"columns": {"latitude": ["1-3", "4-7"], "longitude": ["8-11", "12-15"]}},
    ],
)
def test_implied_decimals_in_packed_angles_of_any_fixed_width_file(tmp_path, keys):
    content = " 474512  133025 1234598051234\n 47 512  -0  50 9999998051234\n 47 512  -0  50 12.5098081234\n"
    keys = keys | {"columns": keys["columns"] | {"physical_height": "16-21", "gravity": "22-29"}}
    decimals = {"angle": 2, "height": 1, "gravity": 2}
    stations, (row,), _ = take(tmp_path, content, format="fixed", implied_decimals=decimals, missing=99999, **keys)
    assert [row[1:] for row in values_of(stations)] == [
        pytest.approx([13 + 30.25 / 60, 47 + 45.12 / 60, 1234.5, 980512.34], abs=1e-9),
        pytest.approx([-0.5 / 60, 47 + 5.12 / 60, 12.5, 980812.34], abs=1e-9),
    ]
    assert row["reason"] == "the height is missing"


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.integers(-(10**9), 10**9), st.integers(0, 12))
def test_implied_decimals_divide_by_a_power_of_ten(number, decimals):
    assert float(with_implied_decimals(pa.array([str(number)]), decimals)[0].as_py()) == number / 10**decimals


def test_zipped_shapefiles_of_one_name_are_told_apart_by_their_folders(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for year in ("1998", "2004"):
            write_shapefile(tmp_path / "net.shp", [year] * 3)
            for file in tmp_path.glob("net.*"):
                archive.write(file, f"{year}/{file.name}")
    with pytest.raises(InputError, match="'1998/net', '2004/net'"):
        take(tmp_path, path="all.zip", columns=SHAPE_COLUMNS)
    assert take(tmp_path, path="all.zip", columns=SHAPE_COLUMNS, layer="1998/net")[0][0]["station_id"] == "1998"


@pytest.mark.parametrize("gap", ["", ","])
def test_a_station_named_like_a_comment_record_is_not_lost(tmp_path, gap):
    (tmp_path / "a.dfn").write_text(DEFINITIONS)
    content = "COMM of 1998\n" + "".join(gap.join([name, *GDF2_ROWS[0][1:]]) + "\n" for name in ("A001", "Comm"))
    stations, rejected, _ = take(tmp_path, content, path="a.dat", columns=GDF2_COLUMNS)
    assert ([station["station_id"] for station in stations], rejected) == (["A001", "Comm"], [])
