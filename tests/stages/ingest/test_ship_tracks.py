"""MGD77T and classic MGD77: each survey's own datum and formula, and records without gravity."""

import math

import pytest

from isogal.base.errors import InputError
from isogal.stages.homogenize.source import check_acceptance, plan_source, split_rejected
from isogal.stages.ingest.reader import NO_GRAVITY
from tests.stages.ingest.deliveries import project_of, take

SINE, DOUBLE_SINE = math.sin(math.radians(15)), math.sin(math.radians(30))
# The published series of the two formulas, at 15°.
IGF1930 = 978049 * (1 + 0.0052884 * SINE**2 - 0.0000059 * DOUBLE_SINE**2)
GRS67 = 978031.846 * (1 + 0.005278895 * SINE**2 + 0.000023462 * SINE**4)


def record(survey, gravity="", free_air="", navigation=""):
    cells = [
        survey,
        "0",
        "19750601",
        "1200",
        "15",
        "-65",
        "",
        navigation,
        "",
        "4000",
        *[""] * 10,
        gravity,
        "",
        free_air,
    ]
    return "\t".join(cells).rstrip("\t") + "\n"


def header(survey, formula="", datum="", words=""):
    return "\t".join([survey, "MGD77T", *[""] * 44, formula, "", datum, words]) + "\n"


HEADERS = header("OLD", "2", "2") + header("NEW", "3", "3")
RECORDS = record("OLD", "978372.6") + record("NEW", "978358.6") + record("OLD", "", "-20") + record("NEW", "", "-20")
ON_IGSN71 = pytest.approx([978358.6, 978358.6, IGF1930 - 20 - 14, GRS67 - 20], abs=0.005)


def gravity_of(folder, content=None, **keys):
    stations, _, about = take(folder, content, **{"path": "v.m77t"} | keys)
    return [station["gravity"] for station in stations], " ".join(about["notes"])


def test_each_survey_takes_the_datum_and_formula_of_its_header(tmp_path):
    (tmp_path / "v.h77t").write_text(HEADERS)
    gravity, notes = gravity_of(tmp_path, RECORDS)
    assert gravity == ON_IGSN71
    assert "survey OLD on the Potsdam datum" in notes
    project = project_of(tmp_path, path="v.*")
    assert plan_source(project, project.source[0]).input_files == [str(tmp_path / "v.m77t"), str(tmp_path / "v.h77t")]


def test_headers_far_down_a_download_count(tmp_path):
    content = record("NEW", "978358.6") * 500 + header("OLD", words="Potsdam system") + record("OLD", "978372.6")
    assert gravity_of(tmp_path, content)[0] == pytest.approx([978358.6] * 501)


@pytest.mark.parametrize("keys", [{"gravity_datum": "Potsdam"}, {"gravity_datum": "IGSN71"}, {"recipe": "GRS67"}])
def test_one_key_cannot_overrule_headers_that_differ(tmp_path, keys):
    gravity, notes = gravity_of(tmp_path, HEADERS + RECORDS, **keys)
    assert gravity == ON_IGSN71
    assert "the header is followed there" in notes


def test_a_preset_does_not_overrule_a_header(tmp_path):
    content = header("OLD", "2", "2") + record("OLD", "978372.6")
    assert gravity_of(tmp_path, content, preset="marine", country="XX", crs="EPSG:4326")[0] == [978358.6]


def test_a_key_overrules_a_single_header_aloud(tmp_path):
    gravity, notes = gravity_of(tmp_path, header("OLD", "2", "2") + record("OLD", "978372.6"), gravity_datum="IGSN71")
    assert (gravity, "`gravity_datum` is followed" in notes) == ([978372.6], True)


@pytest.mark.parametrize(("codes", "said"), [(("2", ""), "mostly used on the Potsdam"), (("3", "1"), "local system")])
def test_a_header_that_leaves_the_datum_in_doubt_gets_a_warning(tmp_path, codes, said):
    gravity, notes = gravity_of(tmp_path, header("OLD", *codes) + record("OLD", "978372.6"))
    assert (gravity, said in notes) == ([978372.6], True)


def accept(folder, content, path="v.m77t", **keys):
    (folder / path).write_text(content)
    project = project_of(folder, path=path, **keys)
    plan = plan_source(project, project.source[0])
    stations, rejected = split_rejected(plan.homogenize(plan.ingest(plan.chunks[0])))
    check_acceptance(plan.source, len(stations), len(rejected), rejected)
    return len(stations), rejected["reason"].to_pylist()


def test_records_without_gravity_are_rejected_but_do_not_count(tmp_path):
    gaps = record("V") * 7 + record("V", navigation="5")
    assert accept(tmp_path, record("V", "978358.6") + gaps, max_rejected=0) == (1, [NO_GRAVITY] * 8)
    with pytest.raises(InputError, match=r"2 of 3 rows are rejected(?s:.)*not a number"):
        accept(tmp_path, record("V", "978358.6") + gaps + record("V", "x") * 2)
    with pytest.raises(InputError, match="none of its 8 records has gravity"):
        accept(tmp_path, gaps)


def test_only_ships_may_lack_gravity(tmp_path):
    content = "longitude,latitude,physical_height,gravity\n-65,15,0,978358.6\n" + "-65,15,0,\n" * 3
    assert accept(tmp_path, content, "a.csv", kind="marine") == (1, [NO_GRAVITY] * 3)
    with pytest.raises(InputError, match="3 of 4 rows"):
        accept(tmp_path, content, "a.csv")


def test_a_sample_may_miss_the_only_record_with_gravity(tmp_path):
    assert accept(tmp_path, record("V") * 30_000 + record("V", "978358.6") + record("V") * 7)[0] == 1


def classic_header(survey, formula=" ", datum=" "):
    lines = dict.fromkeys(range(1, 25), "") | {1: f"4{survey:8}MGD77", 14: f"     {formula}{'':17}{datum}"}
    return "".join(f"{text:78}{number:02}\n" for number, text in lines.items())


def classic(survey, gravity="9999999", free_air="+9999", quality="9"):
    where = f"5{survey:8}+00197506011230500+1500000-06500001"
    return f"{where}1999999040005991{'9' * 12}+999999+9999+99999{gravity}+99999{free_air}{'9' * 11}{quality}\n"


def test_classic_mgd77(tmp_path):
    content = (
        classic_header("OLD", "2", "2") + classic("OLD", "9783726") + classic("OLD") + classic("OLD", "9783726")[:95]
    )
    content += "\n" + classic_header("NEW", "3", "3") + classic("NEW", free_air="-0200")
    stations, rejected, about = take(tmp_path, content + classic("NEW", "9783586", quality="5"), path="v.mgd77")
    names = ("station_id", "kind", "line", "longitude", "latitude", "water_depth")
    assert [stations[0][name] for name in names] == ["OLD 19750601 1230.500", "marine", 25, -65.00001, 15, 4000.5]
    assert [station["gravity"] for station in stations] == pytest.approx([978358.6, GRS67 - 20], abs=0.005)
    reasons = [NO_GRAVITY, "the line is no data record of MGD77", "NAV_QUALCO marks the record as bad"]
    assert ([row["reason"] for row in rejected], about["format"]) == (reasons, "mgd77")


def test_classic_records_with_their_header_in_another_file(tmp_path):
    (tmp_path / "v.h77").write_text(classic_header("OLD", "2", "2"))
    (tmp_path / "v.a77").write_text(classic("OLD", "9783726"))
    assert gravity_of(tmp_path, path="v.*")[0] == pytest.approx([978358.6])


@pytest.mark.parametrize(("formula", "warns"), [("1", True), ("3", False)])
def test_a_stated_formula_that_cannot_be_undone_is_not_replaced_in_silence(tmp_path, formula, warns):
    content = header("OLD", formula, "3") + record("OLD", "", "-20")
    _, notes = gravity_of(tmp_path, content, columns={"gravity": False})
    assert ("isogal's own is assumed" in notes) == warns
