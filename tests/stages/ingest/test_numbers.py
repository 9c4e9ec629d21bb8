import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isogal.stages.ingest.numbers import NumberFormat, parse_cell, parse_column, unpack_angles
from isogal.stages.ingest.reader import Reasons
from tests.stages.ingest.deliveries import take

DEGREES = 47 + 12 / 60 + 30.5 / 3600


@pytest.mark.parametrize(
    ("cell", "degrees"),
    [
        ("47°12'30.5\"N", DEGREES),
        ("47º 12′ 30,5″ S", -DEGREES),
        ("N 47 12 30.5", DEGREES),
        ("-47:12:30.5", -DEGREES),
        ("47d12m30.5s", DEGREES),
        ("47d12m30.5sS", -DEGREES),
        ("47° 12.5'", 47 + 12.5 / 60),
        ("47.25 S", -47.25),
        ("-0 30 00", -0.5),
        ("４７.５", 47.5),
    ],
)
def test_angles(cell, degrees):
    assert parse_cell(cell, "latitude", NumberFormat()) == pytest.approx(degrees, abs=1e-12)


@pytest.mark.parametrize(
    "cell", ["47 61 00", "47.5 12", "-47 S", "N47S", "47 E", "about 47", "1_0", "4 7.2.1", "47 -12"]
)
def test_what_is_no_latitude(cell):
    with pytest.raises(ValueError, match=r"^(is not|has) "):
        parse_cell(cell, "latitude", NumberFormat())


@given(
    st.integers(-(10**11), 10**11), st.sampled_from([(".", ","), (",", "."), (",", "\u202f"), (".", "'"), (",", "")])
)
def test_grouped_numbers(hundredths, marks):
    cell = f"{hundredths / 100:,.2f}".translate({ord("."): marks[0], ord(","): marks[1]})
    assert parse_cell(cell, "gravity", NumberFormat(marks[0])) == hundredths / 100


@given(st.integers(0, 179), st.integers(0, 59), st.integers(0, 5999), st.sampled_from([1, -1]))
def test_packed_angles(degrees, minutes, hundredths, sign):
    seconds = hundredths / 100
    written = {
        "DDMM.mm": f"{degrees}{minutes + seconds / 60:011.8f}",
        "DDMMSS.ss": f"{degrees}{minutes:02}{seconds:05.2f}",
        "DD.MMSS": f"{degrees}.{minutes:02}{hundredths:04}",
    }
    for form, text in written.items():
        values, malformed = unpack_angles(np.array([sign * float(text)]), form)
        assert not malformed[0]
        assert values[0] == pytest.approx(sign * (degrees + minutes / 60 + seconds / 3600), abs=1e-9)


@pytest.mark.parametrize(
    ("row", "keys"),
    [
        ("-0.5,47.5,304.8,980.7", {"units": {"gravity": "Gal"}}),
        ("-0.5,47.5,1000,980700000", {"units": {"gravity": "uGal", "height": "feet"}}),
        ("-0.5,47.5,3048,9807000", {"units": {"gravity": "um/s^2", "height": "dm"}}),
        ("-0.5,47.5,304.8,9.807", {"units": {"gravity": "m/s²"}}),
        ("-0.5,47.5,304.8,70000", {"units": {"gravity": 0.01}, "gravity_constant": 980000}),
        ("0030.00W,4730.00N,304.8,980700", {"units": {"angle": "DDMM.mm"}}),
        ("0.5,47.5,304.8,980700", {"units": {"longitude": -1}}),
        ("359.5,47°30'00\",304.8,980700", {}),
    ],
)
def test_declared_units(tmp_path, row, keys):
    (station,), _, _ = take(tmp_path, f"longitude,latitude,physical_height,gravity\n{row}\n", **keys)
    found = [station[name] for name in ("longitude", "latitude", "physical_height", "gravity")]
    assert found == pytest.approx([-0.5, 47.5, 304.8, 980700], abs=1e-9)


def test_a_unit_in_the_header_counts_unless_one_is_declared(tmp_path):
    content = "longitude,latitude,physical_height (ft),gravity,sigma\n,,,Gal,µGal\n13,47.5,1000,980.7,20\n"
    (station,), _, _ = take(tmp_path, content)
    assert (station["physical_height"], station["gravity"], station["sigma"]) == pytest.approx((304.8, 980700, 0.02))
    assert take(tmp_path, content, units={"height": "m"})[0][0]["physical_height"] == 1000


def test_degrees_minutes_and_seconds_in_columns_of_their_own(tmp_path):
    content = "47,12,30.5,-0,30,0,100,980800\n47,,30.5,13,30,0,100,980800\n"
    columns = {"latitude": [1, 2, 3], "longitude": [4, 5, 6], "physical_height": 7, "gravity": 8}
    (station,), (rejected,), _ = take(tmp_path, content, columns=columns)
    assert (station["latitude"], station["longitude"]) == pytest.approx((DEGREES, -0.5))
    assert rejected["line"] == 2


ANGLES = st.from_regex(
    r"""-?[0-9]{1,3}(° ?|:| )[0-6]?[0-9](['′] ?|:| )[0-6]?[0-9]([.,][0-9])?["″]?( ?[NSE])?""", fullmatch=True
)
NUMBERS = st.from_regex(r"[+-]?[0-9]{1,3}([., '\u00a0][0-9]{3}){0,2}([.,][0-9]{0,3})?", fullmatch=True)


@given(st.lists(ANGLES | NUMBERS, min_size=10), st.sampled_from(["latitude", "gravity"]), st.sampled_from(".,"))
def test_a_column_reads_as_its_cells_do_one_by_one(cells, field, mark):
    reasons = Reasons(len(cells))
    values = parse_column(pa.array(cells), field, NumberFormat(mark), reasons)
    for cell, value, accepted in zip(cells, values, reasons.accepted, strict=True):
        if accepted:
            assert value == parse_cell(cell, field, NumberFormat(mark))
        else:
            with pytest.raises(ValueError, match=r"^(is|has|can) "):
                parse_cell(cell, field, NumberFormat(mark))
