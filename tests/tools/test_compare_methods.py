import csv
import io

import numpy as np
import pytest

from isogal.physics.gravity import normal_gravity
from isogal.tools.validate import validate
from tests.stages.correct.worlds import raster


@pytest.mark.parametrize("method", ["kriging", "auto"])
def test_the_cross_validation_is_that_of_validate(tmp_path, command, method):
    """A steep plane with 0.05 mGal of noise, in random order: a prediction for the wrong station is far off."""
    random = np.random.default_rng(0)
    longitude, latitude = random.uniform([10, 45], [10.3, 45.2], (300, 2)).T
    gravity = normal_gravity(latitude, 100) + 100 * (longitude - 10) + random.normal(0, 0.05, 300)
    rows = np.column_stack([longitude, latitude, np.full(300, 100), gravity])
    np.savetxt(tmp_path / "a.csv", rows, "%.6f", ",", header="longitude,latitude,physical_height,gravity", comments="")
    raster(tmp_path / "dem.tif", 100, (9.9, 10.4, 44.9, 45.3), 0.01)
    path = tmp_path / "project.toml"
    path.write_text(
        'name = "plane"\nreduction = { heights = "physical", radius = "500 m" }\ndem = [{ path = "dem.tif" }]\n'
        f'source = [{{ name = "a", country = "XX", path = "a.csv", crs = "EPSG:4326" }}]\ngrid.method = "{method}"\n'
    )
    status, output, errors = command(
        "compare-methods", path, "--reduction", "bouguer", "--method", method, "--format", "csv"
    )
    assert status == 0, errors
    (row,) = csv.DictReader(io.StringIO(output))
    expected = validate(str(path), [])["validation"]["leave_one_out"]
    assert float(row["cv_rms"]) == pytest.approx(0.06, abs=0.015)
    for figure in ("mean", "rms", "min", "max"):
        assert float(row[f"cv_{figure}"]) == pytest.approx(expected[figure], abs=0.002 if method == "kriging" else 0.02)
