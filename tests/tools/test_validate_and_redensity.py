"""`isogal validate` and `isogal exchange`, from files on a synthetic plain."""

import numpy as np
import pytest
import rasterio

from isogal.physics.gravity import normal_gravity
from tests.benchmarks.exchange import write_territories
from tests.interpolation.surveys import scattered

PROJECT = """
name = "plain"
reduction = { heights = "physical", radius = 500 }
dem = [{ path = "dem.tif" }]
grid = { spacing = "2 km", region = [10, 10.26, 46, 46.18], territory = "%s.geojson", neighbour_nodes = "nodes/*.csv" }
"""
SOURCE = '[[source]]\nname = "{0}"\ncountry = "XX"\npath = "{0}.csv"\ncrs = "EPSG:4326"\n'


@pytest.fixture
def folder(tmp_path):
    transform = rasterio.Affine(0.01, 0, 9.8, 0, -0.01, 46.4)
    with rasterio.open(tmp_path / "dem.tif", "w", "GTiff", 70, 70, 1, "EPSG:4326", transform, "float32") as file:
        file.write(np.full((1, 70, 70), 100, np.float32))
    write_territories(tmp_path, (10.13, 45))
    longitude, latitude = scattered(120, side=20)
    rows = np.column_stack(
        [longitude, latitude, np.full(120, 100), normal_gravity(latitude, 100) + 20 * longitude - 200]
    )
    for name, territory, mine in (("west", 0, longitude < 10.13), ("east", 2, longitude >= 10.13)):
        header = "longitude,latitude,physical_height,gravity"
        np.savetxt(tmp_path / f"{name}.csv", rows[mine], "%.6f", ",", header=header, comments="")
        (tmp_path / f"{name}.toml").write_text(PROJECT % territory + SOURCE.format(name))
    (tmp_path / "both.toml").write_text(PROJECT % 0 + SOURCE.format("west") + SOURCE.format("east"))
    return tmp_path


def test_validate_holds_out_a_source(folder, command):
    status, output, _ = command("validate", folder / "both.toml", "--against", "east")
    count = len((folder / "east.csv").read_text().splitlines()) - 1
    assert status == 0
    assert next(line for line in output.splitlines() if "Independent" in line).split()[2] == str(count)
    assert command("validate", folder / "both.toml", "--against", "north")[0] == 2


def test_the_exchange_settles_only_once_neighbours_are_in(folder, command):
    def last_line(name):
        status, output, error = command("exchange", folder / f"{name}.toml", "--out", folder / f"nodes/{name}.csv")
        assert status == 0, error
        return output.splitlines()[-1].split(":")[0]

    assert [last_line(name) for name in ("west", "west", "east", "west")] == ["Not settled"] * 3 + ["Settled."]
