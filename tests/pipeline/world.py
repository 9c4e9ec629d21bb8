"""A small synthetic project of three countries, and comparisons of what runs make of it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import rasterio
import xarray as xr
from affine import Affine

from isogal.base.files import localize
from isogal.physics.gravity import normal_gravity
from isogal.storage.reading import read_table

# Users' text that SQL, a path or a reader of partitions could take for something else.
AWKWARD_NAME = "../o'brien `x`"
SOURCES = {"west": "AT", "middle": "NA", AWKWARD_NAME: "IT"}
STATIONS_OF_A_SOURCE = 240
DAMAGED_ROWS = 2
ROWS = len(SOURCES) * STATIONS_OF_A_SOURCE + DAMAGED_ROWS
_CELL = 1 / 240


def relief(longitude, latitude):
    return 1200 + 500 * np.sin(19 * longitude) * np.cos(23 * latitude) + 150 * np.sin(61 * longitude + 47 * latitude)


@dataclass
class World:
    folder: Path
    stations: int = STATIONS_OF_A_SOURCE

    def __post_init__(self):
        self.project = self.folder / "project.toml"
        (self.folder / "dem").mkdir(parents=True)
        for name, west in (("west", 10.5), ("east", 11.3)):
            self._write_dem(name, west)
        for country in SOURCES.values():
            self.deliver(country)
        self.describe()

    def _write_dem(self, name, west):
        longitude, latitude = np.meshgrid(west + (np.arange(192) + 0.5) * _CELL, 47.8 - (np.arange(288) + 0.5) * _CELL)
        layout = {"width": 192, "height": 288, "count": 1, "dtype": "float32", "compress": "deflate"}
        place = {"crs": "EPSG:4326", "transform": Affine(_CELL, 0, west, 0, -_CELL, 47.8)}
        with rasterio.open(self.folder / "dem" / f"{name}.tif", "w", **layout, **place) as file:
            file.write(relief(longitude, latitude).astype("float32"), 1)

    def deliver(self, country, edition=0):
        """Each edition has other stations."""
        number = list(SOURCES.values()).index(country)
        random = np.random.default_rng([number, edition])
        longitude = 11 + 0.2 * (number + random.random(self.stations))
        latitude = 47 + 0.4 * random.random(self.stations)
        height = relief(longitude, latitude)
        anomaly = -90 + 15 * np.sin(7 * longitude) * np.cos(9 * latitude) + random.normal(0, 0.2, self.stations)
        gravity = normal_gravity(latitude, height) + 0.107 * height + anomaly
        rows = [
            f"{index:03},{x:.6f},{y:.6f},{h:.2f},{g:.3f}"
            for index, (x, y, h, g) in enumerate(zip(longitude, latitude, height, gravity, strict=True))
        ]
        if country == "NA":
            rows[100:100] = ["lost,11.3,47.2,1000.00,illegible", "far,11.3,147.2,1000.00,980500.000"]
        header = "station_id,longitude,latitude,physical_height,gravity"
        (self.folder / f"{country}.csv").write_text("\n".join([header, *rows, ""]))

    def describe(self, storage="delta", density=2670, without=None, spacing="2 km"):
        sources = "".join(
            f'[[source]]\nname = "{name}"\ncountry = "{country}"\npath = "{country}.csv"\ncrs = "EPSG:4326"\n'
            for name, country in SOURCES.items()
            if country != without
        )
        self.project.write_text(
            f'name = "three-countries"\n[reduction]\nheights = "physical"\nradius = 20000\ndensity = {density}\n'
            f'[[dem]]\npath = "dem/*.tif"\n{sources}[grid]\nspacing = "{spacing}"\n[storage]\nformat = "{storage}"\n'
            "[report]\nfigures = []\n"
        )


def in_order(table):
    return table.sort_by([(name, "ascending") for name in ("source", "file", "line")])


def assert_same_rows(found, expected, tolerance=1e-6):
    assert len(found) == len(expected) > 0
    found, expected = in_order(found), in_order(expected)
    for field in expected.schema:
        if pa.types.is_floating(field.type):
            values = (table[field.name].to_numpy() for table in (found, expected))
            np.testing.assert_allclose(*values, rtol=0, atol=tolerance, err_msg=field.name)
        else:
            assert found[field.name].to_pylist() == expected[field.name].to_pylist(), field.name


@dataclass
class Outcome:
    """The tables and the grid of an output folder, as they are at one moment."""

    stations: pa.Table
    rejected: pa.Table
    grid: xr.Dataset

    @staticmethod
    def of(project, out):
        tables = (read_table(project, out, name) for name in ("stations", "rejected"))
        return Outcome(*tables, xr.load_dataset(localize(f"{out}/products/grid.nc")))

    def assert_equals(self, other):
        assert_same_rows(self.stations, other.stations)
        assert_same_rows(self.rejected, other.rejected)
        xr.testing.assert_allclose(self.grid, other.grid, rtol=0, atol=1e-4)


def files_under(folder):
    """Enough to tell whether any file was added, removed or written again."""
    return {str(path.relative_to(folder)): path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}
