import logging

import pytest
from hypothesis import given
from hypothesis import strategies as st

from isogal.project import Project
from isogal.project.lengths import parse_length, parse_spacing

KEYS = {"name": "a", "dem": [{"path": "a"}], "source": [{"name": "a", "country": "XX", "path": "a"}]}
METRES = {"m": 1, "km": 1000, "kilometres": 1000, "ft": 0.3048, "arcsec": 30.8875, "deg": 111_195.08}


@given(st.floats(1e-3, 1e6), st.sampled_from(list(METRES)), st.sampled_from(["", " "]))
def test_a_length_is_its_number_times_its_unit(number, unit, space):
    assert parse_length(f"{number!r}{space}{unit.upper()}").metres == pytest.approx(number * METRES[unit], rel=1e-5)


@pytest.mark.parametrize("text", ["km", "2,5 km", "2 mGal", "1.2.3 m", "2 km x 3 arcsec", "0 km"])
def test_other_text_is_no_spacing(text):
    with pytest.raises(ValueError, match="length"):
        parse_spacing(text)


def test_lengths_in_every_table_take_a_unit():
    project = Project.model_validate(
        KEYS
        | {"reduction": {"radius": "22.5 km", "zones": ["250 m", "5.24 km"]}, "dem": [{"path": "a", "reach": "1 km"}]}
        | {
            "isostasy": {"depth": "30 km"},
            "derived": {"upward_height": "2 km"},
            "lake": [{"depth": "a", "level": "-28 m"}],
        }
    )
    found = project.reduction.radius, *project.reduction.zones, project.dem[0].reach, project.isostasy.depth
    assert (*found, project.derived.upward_height, project.lake[0].level) == (22500, 250, 5240, 1000, 30000, 2000, -28)


@pytest.mark.parametrize(("radius", "warned"), [(166.7, True), ("166.7 m", False), (5000, False)])
def test_a_bare_number_that_looks_like_kilometres_stays_metres_with_a_warning(radius, warned, caplog):
    with caplog.at_level(logging.WARNING, "isogal"):
        project = Project.model_validate(KEYS | {"reduction": {"radius": radius}})
    assert (project.reduction.radius < 6000, 'write "166.7 km"' in caplog.text) == (True, warned)
