import bz2
import csv
import gzip
import io
import lzma
import zipfile

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isogal import InputError
from isogal.stages.homogenize.source import plan_source
from isogal.stages.ingest.text import chunks
from tests.stages.ingest.deliveries import HEADER, ROWS, VALUES, project_of, take, text_of, values_of

TABLE = [HEADER, *ROWS]
PLAIN = text_of(TABLE)
COMMAS = [[cell.replace(".", ",") for cell in row] for row in TABLE]
QUOTED = [[f'"{cell}"' for cell in row] for row in TABLE]
POSITIONS = {name: number for number, name in enumerate(HEADER, 1)}


def zipped(data, names=("a.csv",)):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, data)
    return buffer.getvalue()


SAVED = {
    **{f"separator {mark!r}": text_of(TABLE, mark) for mark in (";", "\t", "|", ", ", " ; ")},
    **{f"line end {end!r}": text_of(TABLE, end=end) for end in ("\r\n", "\r", "\r\r\n", ",\n")},
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{module.__name__: module.compress(PLAIN.encode()) for module in (gzip, bz2, lzma)},
    "zstd": pa.compress(PLAIN.encode(), "zstd", asbytes=True),
    "zip": zipped(PLAIN),
    "decimal commas": text_of(COMMAS, ";"),
    "decimal commas between spaces": text_of(COMMAS, "  ").replace("A 2", '"A 2"'),
    "decimal commas in quotes": text_of([[cell.replace(".", ",") for cell in row] for row in QUOTED]),
    "thousands points": text_of(COMMAS, ";").replace("980", "980.").replace("1234", "1.234"),
    "thousands commas": text_of(QUOTED).replace("980", "980,").replace("1234", "1,234"),
    "thousands spaces": text_of(COMMAS, ";").replace("980", "980\u00a0"),
    "Swiss thousands": PLAIN.replace("980", "980'"),
    "Fortran exponents": PLAIN.replace("980512.34", "9.8051234D+05").replace("-0.5", "−5e-1"),
    "spaces in the header too": text_of([["Station id", *HEADER[1:]], *ROWS], "  ").replace("A 2", '"A 2"'),
    "units after spaces": text_of([[*HEADER, "[mGal]"], *ROWS], " ").replace("A 2", '"A 2"'),
    "quotes": text_of(QUOTED),
    "titles": "Survey of 1972\nsheets 12 13 14 15\nexported,2020-01-01\n\n" + PLAIN,
    "comments": "# a, b\n" + PLAIN.replace("\n3,", "\n% note 1\n  \n,,,,\n3,") + "\x1a",
    "commented header": "# " + PLAIN,
    "repeated header": PLAIN.replace("\n3,", "\n" + text_of([HEADER]).upper() + "3,"),
    "joined files with marks": "\ufeff" + PLAIN.replace("\n3,", "\n\ufeff" + text_of([HEADER]) + "3,"),
    "header in words": text_of(
        [["Station ID", " LONGITUDE ", "Latitude [°]", "Physical Height (m)", "gravity_mgal"], *ROWS]
    ),
    "row of units": text_of([HEADER, ["", "deg", "deg", "[m]", "mGal"], ["---"] * 5, *ROWS]),
    "Excel's separator line": "sep=~\n" + text_of(TABLE, "~"),
    "no-break spaces": PLAIN.replace("A 2", "A\u00a02\u00a0"),
    "padded with zero bytes": PLAIN.replace("007,", "007\0\0,") + "\0" * 9,
    "no last line end": PLAIN.rstrip(),
    "remarks on some rows": text_of([[*HEADER, "remark"], [*ROWS[0], '"a, ""b""\nc"'], *ROWS[1:]]),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, way):
    stations, rejected, _ = take(tmp_path, SAVED[way])
    assert (values_of(stations), rejected) == (VALUES, [])


@pytest.mark.parametrize("above", ["", "Survey of the valley\n\n", "a,b,c,d,e\n"])
def test_positions_need_no_header(tmp_path, above):
    stations, rejected, _ = take(tmp_path, above + text_of(ROWS), columns=POSITIONS)
    assert (values_of(stations), rejected) == (VALUES, [])


def test_a_damaged_first_row_is_not_taken_for_a_header(tmp_path):
    stations, rejected, _ = take(tmp_path, "x,13.1,?,?,?\n" + text_of(ROWS), columns=POSITIONS)
    assert (values_of(stations), [row["line"] for row in rejected]) == (VALUES, [1])


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("x,13.1,47.2,abc,980700", "physical_height is not a number: 'abc'"),
        ("x,13.1,47.2,,980700", "height is missing"),
        ("x,13.1,47.2,-999,980700", "code for no value"),
        ("x,13.1,47.2,100,-1", "gravity is missing"),
        ("x,13.1,47.2,1e999,980700", "infinite"),
        ("x,NaN,47.2,100,980700", "coordinate is missing"),
        ("x,0,0,100,978000", "0, 0"),
        ("x,13.1,47.2,100", "fewer than"),
        ("x,13.1,47.2,100,5,980700", "more than"),
        ('x,13.1,47.2,"1,234",980700', "declare `decimal`"),
        ('"x,13.1,47.2,100,980700', "never closed"),
        ("#12,13.1,47.2,100,980700", "commented out"),
        ("Mean,13.1,47.2,100,980700", "sums up"),
        ("x,47.2,13.1,100,980700", "swapped"),
        ("x,47.2N,13.1E,100,980700", "swapped"),
        ("x,13.1,47.2,100,980.7", '"Gal"'),
        ("x,13.1,47.2,100,700.5", "gravity_constant = 980000"),
        ("x,13.1,47.2,9500,979000", "feet"),
        ("x,450000,5200000,100,980700", "easting and northing"),
    ],
)
def test_a_bad_row_is_rejected_with_its_line_text_and_cause(tmp_path, row, reason):
    stations, rejected, _ = take(tmp_path, PLAIN.replace("\n3,", f"\n\n{row}\n3,"), missing=[-1])
    assert values_of(stations) == VALUES
    assert [(one["file"], one["line"], one["text"]) for one in rejected] == [("stations.csv", 5, row)]
    assert reason in rejected[0]["reason"]


def test_two_stray_quotes_do_not_swallow_the_rows_between(tmp_path):
    rows = [[*HEADER, "remark"], [*ROWS[0], '"wet'], [*ROWS[1], "dry"], [*ROWS[2], '12"']]
    stations, rejected, _ = take(tmp_path, text_of(rows))
    assert ([row["line"] for row in stations], [row["line"] for row in rejected]) == ([3, 4], [2])


@pytest.mark.parametrize(
    ("word", "encoding", "keys"),
    [
        ("Großglockner", "cp1252", {}),
        ("Přerov", "cp1250", {"country": "CZ"}),
        ("Москва река", "cp1251", {"country": "RU"}),
        ("Győr", "iso8859-2", {"encoding": "latin2"}),
    ],
)
def test_code_pages(tmp_path, word, encoding, keys):
    stations, _, about = take(tmp_path, PLAIN.replace("007", word).encode(encoding), **keys)
    assert stations[0]["station_id"] == word
    assert any(encoding in note for note in about["notes"]) == ("encoding" not in keys)


def test_a_declared_header_tells_the_code_page_and_letter_case_tells_the_heights(tmp_path):
    content = "Länge;Breite;h;H;g\n13,5;47,5;147,5;100,0;980800,1\n".encode("cp850")
    columns = {
        "longitude": "Länge",
        "latitude": "breite",
        "physical_height": "H",
        "ellipsoidal_height": "h",
        "gravity": "G",
    }
    (station,), _, _ = take(tmp_path, content, columns=columns)
    assert (station["physical_height"], station["ellipsoidal_height"], station["station_id"]) == (100, 147.5, "2")


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (b"", {}, "empty"),
        (text_of([HEADER]), {}, "no rows"),
        (bytes(range(256)) * 9, {}, "no text"),
        (gzip.compress(PLAIN.encode())[:-20], {}, "complete"),
        (zipped(PLAIN, "ab"), {}, "holds 2 files"),
        (PLAIN + "9" * 200_000, {}, "line 5: longer than the limit"),
        (PLAIN, {"columns": {"gravity": "gravty"}}, "Did you mean 'gravity'"),
        (PLAIN, {"columns": {"gravity": 9}}, "the rows have 5"),
        (PLAIN, {"columns": {"gravity": 4, "physical_height": 4}}, "the same column"),
        (PLAIN.replace("longitude", "lon"), {}, 'perhaps with longitude = "lon"'),
        (PLAIN.replace("station_id", "gravity"), {}, "columns 1 and 5 are both named"),
        (text_of([HEADER, ["1", "13,125", "47,625", "100", "980,700"]], ";"), {}, "Set decimal"),
        (text_of([HEADER, [*ROWS[0][:4], "9805123.4"]]), {}, "µm/s²"),
        (text_of([HEADER[1:], *ROWS]), {}, "4 names, but most rows have 5"),
        ("point no " + text_of([HEADER[1:], ROWS[0]], " "), {}, "6 names, but most rows have 5"),
        (PLAIN, {"crs": None}, "`crs` is missing"),
        (PLAIN, {"crs": "EPSG:31255"}, "takes easting and northing"),
        (PLAIN, {"crs": "EPSG:1"}, "no coordinate system"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_file_that_cannot_be_read_is_refused_by_name(tmp_path, content, keys, message):
    with pytest.raises(InputError, match=message) as refusal:
        take(tmp_path, content, **keys)
    assert "stations.csv" in str(refusal.value)


def test_text_that_unpacks_without_end_is_refused(tmp_path):
    with pytest.raises(InputError, match="fold compression"):
        take(tmp_path, bz2.compress(b"1 2 3 4" * 10_000 + b"\n") * 2000)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "saved", [str.encode, lambda text: gzip.compress(text.encode("utf-16"))], ids=["plain", "packed"]
)
def test_line_numbers_hold_across_chunks(tmp_path, monkeypatch, end, saved):
    monkeypatch.setattr(chunks, "PIECE_BYTES", 701)
    monkeypatch.setenv("ISOGAL_CACHE", str(tmp_path / "cache"))
    lines, good, bad = ["title", ",".join([*HEADER, "remark"])], [], []
    for row in range(150):
        number = len(lines) + 1
        (bad if row % 7 == 0 else good).append(number)
        remark = '"two\nlines"' if row % 3 == 0 else "ä"
        lines += f"{number},13.5,47.5,{'x' if row % 7 == 0 else 100},980800,{remark}".split("\n") + [""] * (
            row % 5 == 0
        )
    stations, rejected, _ = take(tmp_path, saved(end.join(lines)))
    project = project_of(tmp_path)
    assert len(plan_source(project, project.source[0]).chunks) > 5
    assert [row["line"] for row in stations] == [int(row["station_id"]) for row in stations] == good
    assert [row["line"] for row in rejected] == bad


def test_bad_rows_at_even_steps_do_not_condemn_a_source(tmp_path):
    stations, rejected, _ = take(tmp_path, text_of([HEADER, *[[*ROWS[0][:4], "lost"], *ROWS] * 4999]))
    assert (len(stations), len(rejected)) == (3 * 4999, 4999)


def test_each_file_of_a_source_has_its_own_layout_and_name(tmp_path):
    for folder, content in (("a", PLAIN), ("b", text_of([row[::-1] for row in COMMAS], ";"))):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "s.csv").write_text(content)
    stations, _, _ = take(tmp_path, path="*/s.csv")
    assert values_of(stations) == VALUES * 2
    assert [row["file"] for row in stations] == ["a/s.csv"] * 3 + ["b/s.csv"] * 3


def test_a_file_that_changes_after_planning_is_refused(tmp_path):
    take(tmp_path, PLAIN)
    project = project_of(tmp_path)
    intake = plan_source(project, project.source[0])
    (tmp_path / "stations.csv").write_text(PLAIN * 2)
    with pytest.raises(InputError, match="changed"):
        intake.ingest(intake.chunks[0])


@given(
    st.lists(st.text('ab1 ,;"\n\tß', max_size=8).map(lambda text: f"s{text}e"), min_size=1, max_size=6),
    st.sampled_from(",;\t"),
)
def test_ids_survive_whatever_the_csv_module_writes(tmp_path_factory, ids, separator):
    writer = csv.writer(buffer := io.StringIO(), delimiter=separator)
    writer.writerows([HEADER, ROWS[0], *([name, *ROWS[1][1:]] for name in ids)])
    stations, rejected, _ = take(tmp_path_factory.mktemp("ids"), buffer.getvalue())
    assert ([row["station_id"] for row in stations], rejected) == (["007", *ids], [])


@given(st.lists(st.text("x19.,;-e °'é\t", min_size=1, max_size=30).map("x{}".format), max_size=8))
def test_every_row_is_a_station_or_rejected(tmp_path_factory, lines):
    stations, rejected, _ = take(tmp_path_factory.mktemp("rows"), PLAIN + text_of(ROWS * 5) + "\n".join(lines))
    assert sorted(row["line"] for row in stations + rejected) == list(range(2, 20 + len(lines)))
