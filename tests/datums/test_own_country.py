"""A datum shift made for the source's own country wins over a neighbour's."""

import pytest
from pyproj import Transformer

from isogal.datums.countries import is_foreign
from tests.stages.ingest.deliveries import take

NEAR_THE_BORDER = "longitude,latitude,physical_height,gravity\n14.0,50.6,300,981041.2\n14.2,50.7,300,981050.08\n"


def test_stations_near_a_border_get_their_country_s_shift(tmp_path):
    czech, german = (
        take(tmp_path, NEAR_THE_BORDER, {"frame": "EPSG:4258"}, crs="EPSG:4178", country=code) for code in ("CZ", "DE")
    )
    # EPSG's operations for Czechia and Slovakia, and for the former East Germany.
    for (stations, _, about), operation in ((czech, "EPSG:15998"), (german, "EPSG:1775")):
        latitude, longitude = Transformer.from_pipeline(operation).transform(50.6, 14.0)
        assert [stations[0]["longitude"], stations[0]["latitude"]] == pytest.approx([longitude, latitude], abs=1e-8)
        assert about["notes"] == []


def test_a_neighbour_s_shift_stands_in_with_a_warning(tmp_path):
    _, _, about = take(tmp_path, NEAR_THE_BORDER, {"frame": "EPSG:4258"}, crs="EPSG:4178", country="AT")
    assert "no datum shift for AT here" in about["notes"][0]


@pytest.mark.parametrize(
    ("area", "country", "foreign"),
    [
        ("Czechia; Slovakia.", "cz", False),
        ("Germany - states of former East Germany", "CZ", True),
        ("Nigeria - onshore.", "NE", True),
        ("United States (USA) - New Mexico.", "MX", True),
        ("United Kingdom (UK) - Great Britain", "GB", False),
        ("World.", "CZ", False),
        ("Germany.", "XX", False),
    ],
)
def test_which_areas_are_foreign(area, country, foreign):
    assert is_foreign(area, country) == foreign
