import numpy as np
import pytest

from isogal import InputError
from isogal.stages.assess.assessment import assess
from isogal.stages.assess.screening import screen, thinned
from isogal.stages.correct.checks import check_map
from tests.interpolation.surveys import buried_masses, degrees, project_of, scattered, station_table

VALUES = np.array([1, 2, 3, 4, np.nan])
STATIONS = station_table(
    *degrees([0.1, 0.2, 0.3, 9, 9.1], np.zeros(5) + 0.2),
    VALUES,
    source=["a", "a", "b", "b", "b"],
    station_id=["007", "7", "7", "x", "y"],
    kind=["land", "land", "land", "airborne", "land"],
    height_residual=[-60.0, 49, 60, 3000, None],
    sigma=[0.5, 0.1, None, 3, 1],
)


def raised(**quality):
    flags = screen(project_of("a", {"name": "b", "max_height_residual": 100}, quality=quality), STATIONS, VALUES)
    return {word: np.flatnonzero(rows).tolist() for word, rows in flags.items() if rows.any()}


def test_each_source_has_its_height_limit_and_aircraft_have_none():
    assert raised() == {"off_dem": [0], "no_anomaly": [4]}


def test_a_priori_errors_and_the_lists():
    flags = raised(max_sigma=1, keep=["007", "y"], drop=["b:7"])
    assert (flags["large_sigma"], flags["kept"], flags["dropped"]) == ([3], [0], [2])


@pytest.mark.parametrize(
    ("quality", "message"),
    [
        ({"drop": [7]}, "a, b each have"),
        ({"drop": ["x"], "keep": ["b:x"]}, "both list"),
    ],
)
def test_a_list_that_would_do_the_wrong_thing_is_refused(quality, message):
    with pytest.raises(InputError, match=message):
        raised(**quality)


def test_a_listed_station_that_is_absent_gets_a_warning(caplog):
    assert "dropped" not in raised(drop=["8"])
    assert "no station '8'" in caplog.text


def test_thinning_leaves_the_most_precise_station_or_the_kept_one():
    nobody, rows = np.zeros(5, bool), np.arange(5)
    assert np.flatnonzero(~thinned(STATIONS, rows, nobody, "0.05 deg")).tolist() == [1, 4]
    assert np.flatnonzero(~thinned(STATIONS, rows, rows == 0, "0.05 deg")).tolist() == [0, 4]


def test_a_kept_station_of_a_held_out_source_is_in_the_grid_and_so_does_not_test_it():
    longitude, latitude = scattered(90)
    source = np.where(np.arange(90) < 60, "a", "b")
    stations = station_table(longitude, latitude, buried_masses(longitude, latitude), source=source)
    quality = {"validation_sources": ["b"], "keep": list(range(61, 71)), "max_cv_residual": "none"}
    summary = assess(project_of("a", "b", quality=quality), stations).summary
    assert summary["counts"]["used"] == 70
    assert summary["validation"]["independent"]["count"] == 20


def test_the_check_before_a_run_refuses_one_station_under_two_names():
    with pytest.raises(InputError, match="both list"):
        check_map(project_of("a", "b", quality={"drop": ["x"], "keep": ["b:x"]}), STATIONS)
