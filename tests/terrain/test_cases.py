"""Real terrain, against exact values computed elsewhere."""

import numpy as np
import pyarrow.csv
import pytest

import isogal
from isogal.base.arrays import floats
from isogal.project import load_project
from isogal.project.terrain import Reduction

CASES = ["coast-ranges", "lake-geneva", "oetztal", "oetztal-off-surface", "rhone-glacier", "riviera", "tyrol-5m"]


@pytest.mark.parametrize("case", CASES)
def test_case(shared, case):
    project = load_project(shared / "cases" / case / "project.toml")
    if case == "lake-geneva":
        # Its exact values are for the 250 m shift, which is no default on its 9 km cells.
        project = project.model_copy(update={"reduction": Reduction(heights="physical", near_station="shift")})
    table = isogal.reduce(project)
    expected = pyarrow.csv.read_csv(shared / "cases" / case / "expected.csv")
    assert table["station_id"].to_pylist() == expected["station_id"].to_pylist()
    for name in expected.column_names[1:]:
        error = floats(table, name) - floats(expected, name)
        # A coast is defined only to a pixel.
        at_coast = case == "riviera" and name in ("bathymetric_correction", "complete_bouguer_anomaly")
        # The exact values leave to a 1 km DEM the small voids that isogal fills from their rims.
        near_voids = case == "tyrol-5m" and name in ("mass_correction", "complete_bouguer_anomaly")
        assert np.sqrt(np.mean(error**2)) <= (0.05 if near_voids else 0.02), name
        assert np.abs(error).max() <= (0.2 if at_coast else 0.07 if near_voids else 0.05), name
