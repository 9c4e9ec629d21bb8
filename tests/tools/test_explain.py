import re

import numpy as np
import pyarrow.dataset as ds
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod

from isogal import InputError
from isogal.base.arrays import floats
from isogal.tools.explain import explain
from isogal.tools.find_station import find, nearest
from tests.stages.publish.worlds import AWKWARD_IDS, small_world


def tables():
    return ds.dataset(small_world().compilation.stations), ds.dataset(small_world().rejected)


def to_user_error(wanted, source=None, project=None):
    (row,) = find(*tables(), wanted, source)
    return explain(project or small_world().project, tables()[0], row, small_world().run["sources"])


def test_the_terms_add_up_from_the_line_as_delivered():
    text = to_user_error("IT00007")
    line = (small_world().file.parent / "stations" / "italy.csv").read_text().splitlines()[7]
    assert f"italy.csv, line 8\n    {line}\n" in text
    terms = re.findall(
        r"^  (.) \D+? (-?[\d.]+) mGal", text[text.index("\nAnomaly") : text.index("\nAlso")], re.MULTILINE
    )
    total = float(line.split(",")[-1])
    assert [float(value) for _, value in terms[:2]] == [total, -14]
    for sign, value in terms[1:]:
        total += {"+": 1, "-": -1, "=": 0}[sign] * float(value)
        assert sign != "=" or total == pytest.approx(float(value), abs=0.004)
    assert len(terms) == 11
    assert "confidential" in text


@pytest.mark.parametrize("name", AWKWARD_IDS)
def test_any_id_is_found(name):
    assert [row["station_id"] for row in find(*tables(), name, None)] == [name]


@given(st.text(max_size=12) | st.from_regex(r"[a-z.]{1,5}:[0-9]{1,20}|-?[0-9]{1,3},-?[0-9]{1,3}", fullmatch=True))
def test_any_text_is_found_or_refused(wanted):
    try:
        assert find(*tables(), wanted, None)
    except InputError as error:
        assert repr(wanted) in str(error)


def test_a_line_or_a_place_names_the_same_station():
    (station,) = find(*tables(), "SI00010", None)
    for wanted in ("slovenia.csv:11", f"{station['longitude']:.5f}, {station['latitude']:.5f}"):
        assert to_user_error(wanted).startswith("Station SI00010 of slovenia")
    with pytest.raises(InputError, match="No station"):
        find(*tables(), "SI00010", "croatia")


@pytest.mark.parametrize("wanted", ["italy.csv:602", "damaged-1"])
def test_a_rejected_row_gives_its_reason(wanted):
    assert re.search(r"line 602.*rejected.*illegible.*not a number", to_user_error(wanted), re.DOTALL)


@pytest.mark.parametrize("place", [(13.5, 46), (12.7, 45.2), (30, 10)])
def test_neighbours_are_those_of_a_search_over_all_stations(place):
    table = small_world().compilation.stations
    away = Geod(ellps="GRS80").inv(
        *np.tile(np.array(place)[:, None], len(table)), floats(table, "longitude"), floats(table, "latitude")
    )[2]
    found = nearest(tables()[0], ds.scalar(True), *place, 5)
    assert [row["station_id"] for row in found] == table["station_id"].take(np.argsort(away)[:5]).to_pylist()


def test_confidential_neighbours_are_left_out():
    (inside,) = find(*tables(), "13.0,46.1", None)
    assert inside["source"] == "italy"
    text = to_user_error("13.0,46.1", "slovenia")
    assert "IT0" not in text
    assert text.count("(slovenia, slovenia.csv:") >= 4


def test_a_changed_delivery_is_not_shown_as_the_origin():
    project = small_world().project
    changed = tuple(source.model_copy(update={"gravity_datum": "Potsdam"}) for source in project.source)
    assert "has changed since this run" in to_user_error(
        "SI00010", project=project.model_copy(update={"source": changed})
    )
