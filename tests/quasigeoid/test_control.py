"""Reading GNSS and levelling points, and the figures of their fit."""

import numpy as np
import pyproj
import pytest

from isogal import InputError
from isogal.geopotential.stokes.control_fit import control_fit
from isogal.project.quasigeoid import Control
from isogal.stages.grid.control_points import read_control
from isogal.stages.publish.report.quasigeoid import residual_map


def read(tmp_path, text, **keys):
    (tmp_path / "points.csv").write_text(text)
    return read_control(Control(path=tmp_path / "points.csv", **keys), "EPSG:4326")


@pytest.mark.parametrize(
    ("names", "cells", "keys", "heights", "warned"),
    [
        ("height_anomaly", "48.5", {}, "normal", False),
        ("geoid_height", "48.5", {}, "orthometric", False),
        ("h_minus_H", "48.5", {}, "normal", True),
        ("h_minus_H [cm]", "4850", {"heights": "orthometric"}, "orthometric", False),
        ("geoid_height,height_anomaly", "48.3,48.5", {}, "normal", False),
        ("geoid_height,height_anomaly", "48.5,48.7", {"heights": "orthometric"}, "orthometric", False),
        ("ellipsoidal_height,orthometric_height", "548.5,500.0", {}, "orthometric", False),
        ("ellipsoidal_height,physical_height", "548.5,500.0", {}, "normal", True),
        ("H,h", "500.0,548.5", {"heights": "normal"}, "normal", False),
        (
            "ellipsoidal_height,NH,geoid_height",
            "548.5,500.0,3.0",
            {"columns": {"normal_height": "NH"}},
            "normal",
            False,
        ),
        ("ellipsoidal_height,normal_height,geoid_height", "548.7,500.0,48.5", {}, "orthometric", True),
        ("N,height_anomaly", "48.5,3.0", {"columns": {"geoid_height": 3}}, "orthometric", False),
    ],
)
def test_the_columns_say_which_heights_they_are(tmp_path, names, cells, keys, heights, warned):
    points = read(tmp_path, f"latitude,longitude,{names}\n45.5,3.25,{cells}\n46.5,3.5,{cells}\n", **keys)
    assert (points.heights, bool(points.warnings)) == (heights, warned)
    np.testing.assert_allclose(
        [points.longitude, points.latitude, points.separation], [[3.25, 3.5], [45.5, 46.5], [48.5] * 2]
    )


def test_projected_points_with_decimal_commas_and_bad_rows(tmp_path):
    rows = "Punkt;RW;HW;Zeta\nA;500000,0;5000000,0;48,25\nB;510000,0;5000000,0;oops\nC;520000,0;5000000,0;948,0\n"
    columns = {"easting": "RW", "northing": "HW", "height_anomaly": "Zeta"}
    points = read(tmp_path, rows, crs=32632, columns=columns)
    expected = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(500_000, 5_000_000)
    assert points.station_id == ["A"] and (*points.longitude, *points.latitude) == pytest.approx(expected)
    assert points.separation.tolist() == [48.25]
    assert "line 3: height_anomaly" in points.rejected[0] and "line 4: h − H is larger" in points.rejected[1]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("latitude,longitude,physical_height\n45.5,3.5,500.0\n", {}, "no column gives h − H"),
        ("latitude,longitude,height_anomaly\n45.5,3.5,50.0\n", {"heights": "orthometric"}, "for orthometric heights"),
        ("lat,lon,height_anomaly\n45.5,3.5,50.0\n", {}, 'longitude = "lon"'),
        ("latitude,longitude,height_anomaly\n45.5,3.5,5000.0\n", {}, "no row is a control point"),
        ("latitude,longitude,height_anomaly\n45.5,3.5,50.0\n", {"encoding": "nonsense"}, "control.encoding"),
    ],
)
def test_a_file_that_gives_no_points_is_refused(tmp_path, text, keys, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text, **keys)


def test_four_parameters_absorb_a_shift_of_the_geocentre():
    longitude, latitude = np.random.default_rng(0).uniform([0, 44], [6, 48], (30, 2)).T
    east, north = np.radians([longitude, latitude])
    residuals = 0.3 + 2 * np.cos(north) * np.sin(east) - np.sin(north)
    fit = control_fit(longitude, latitude, np.append(residuals[:-1], np.nan))
    assert fit == pytest.approx(
        {
            "count": 29,
            "mean": residuals[:-1].mean(),
            "after_mean": residuals[:-1].std(ddof=1),
            "after_four_parameters": 0,
        },
        abs=1e-9,
    )
    assert control_fit(longitude[:1], latitude[:1], residuals[:1])["after_mean"] is None


def test_the_map_keeps_names_as_text_and_crosses_the_antimeridian():
    points = [
        {"station_id": "<b>", "longitude": 179.5, "latitude": -17.0, "residual": 0.52},
        {"station_id": "east", "longitude": -179.5, "latitude": -17.0, "residual": 0.48},
    ]
    drawn = str(residual_map(points))
    assert "&lt;b&gt;: +2.0 cm" in drawn and "east: -2.0 cm" in drawn
    assert drawn.index('cx="88.0"') < drawn.index('cx="436.0"')
