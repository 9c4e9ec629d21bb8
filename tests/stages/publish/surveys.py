"""Small synthetic projects of awkward shapes, from files to a compilation, without Spark."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import rasterio

from isogal.physics.gravity import normal_gravity
from isogal.project import Project, load_project
from isogal.stages.correct.corrector import Corrector
from isogal.stages.correct.local import reduce_project
from isogal.stages.grid import Compilation, compile_map
from isogal.stages.homogenize.source import plan_source
from isogal.stages.publish.products import publish

METRES_PER_DEGREE = 111_195.0


@dataclass(frozen=True)
class Site:
    """Rolling ground and a smooth field, both scaled to `size` in metres. Places are metres from the middle."""

    longitude: float
    latitude: float
    size: float
    # Of the field, in mGal.
    amplitude: float = 20.0
    # In mGal, of waves down to a fiftieth of the size, as shallow bodies give.
    roughness: float = 0.0

    def degrees(self, east, north):
        longitude = self.longitude + np.asarray(east) / METRES_PER_DEGREE / np.cos(np.radians(self.latitude))
        return longitude, self.latitude + np.asarray(north) / METRES_PER_DEGREE

    def metres(self, longitude, latitude):
        east = ((np.asarray(longitude) - self.longitude + 180) % 360 - 180) * np.cos(np.radians(self.latitude))
        return east * METRES_PER_DEGREE, (np.asarray(latitude) - self.latitude) * METRES_PER_DEGREE

    def height(self, east, north):
        x, y = east / self.size, north / self.size
        return 300 + 0.003 * self.size * (np.sin(17 * x + 5 * y) + np.cos(11 * y - 4 * x))

    def field(self, east, north):
        x, y = east / self.size, north / self.size
        random = np.random.default_rng(3)
        waves = zip(np.geomspace(10, 300, 60), *random.uniform(0, 2 * np.pi, (2, 60)), strict=True)
        rough = sum((10 / k) ** 0.7 * np.sin(k * (x * np.cos(a) + y * np.sin(a)) + b) for k, a, b in waves) / 2.5
        return self.roughness * rough + self.amplitude * (
            np.sin(7 * x + 1) * np.cos(5 * y) + x + 0.3 * np.sin(15 * (x + y))
        )

    def write_raster(self, path, values):
        """`values` is a function of the place."""
        reach = self.size + 2000
        step = 2 * reach / 240
        east, north = np.meshgrid(*(sign * (np.arange(240) - 119.5) * step for sign in (1, -1)))
        (west, next_east), (top, next_south) = self.degrees([-reach, step - reach], [reach, reach - step])
        transform = rasterio.Affine(next_east - west, 0, west, 0, next_south - top, top)
        with rasterio.open(path, "w", "GTiff", 240, 240, 1, "EPSG:4326", transform, "float32") as file:
            file.write(values(east, north).astype(np.float32), 1)

    def write_stations(self, path, east, north):
        longitude, latitude = self.degrees(east, north)
        height = self.height(east, north)
        random = np.random.default_rng(len(east))
        sigma = self.amplitude * random.choice([0.005, 0.01, 0.02], len(east))
        # A cylinder as wide as the corrections reach.
        rock = 0.11197 * (height + 1000 - np.hypot(height, 1000))
        gravity = normal_gravity(latitude, height) + rock + self.field(east, north) + random.normal(0, sigma)
        rows = np.column_stack([(longitude + 180) % 360 - 180, latitude, height, gravity, sigma])
        np.savetxt(path, rows, "%.8f", ",", header="longitude,latitude,physical_height,gravity,sigma", comments="")


@dataclass(frozen=True)
class Compiled:
    project: Project
    compilation: Compilation
    rejected: pa.Table
    run: dict

    def publish(self, folder, **report):
        """`report` replaces keys of [report]."""
        settings = type(self.project.report).model_validate(self.project.report.model_dump() | report)
        publish(self.project.model_copy(update={"report": settings}), self.compilation, self.rejected, self.run, folder)
        return folder


def compile_site(folder: Path, site, sources, tables="", reduction="", confidential=(), top=""):
    """`sources` has the east and north of the stations of each. `top`, `reduction` and `tables` are TOML."""
    folder.mkdir(parents=True, exist_ok=True)
    site.write_raster(folder / "terrain-model.tif", site.height)
    text = f'name = "survey"\n{top}\n[reduction]\nheights = "physical"\nradius = "1 km"\n{reduction}\n'
    text += '[[dem]]\npath = "terrain-model.tif"\n'
    for name, (east, north) in sources.items():
        site.write_stations(folder / f"{name}-delivery.csv", east, north)
        text += f'[[source]]\nname = "{name}"\ncountry = "XX"\npath = "{name}-delivery.csv"\ncrs = "EPSG:4326"\n'
        text += f"confidential = {json.dumps(name in confidential)}\n"
    (folder / "project.toml").write_text(text + tables, encoding="utf-8")
    project = load_project(folder / "project.toml")
    stations, rejected = reduce_project(project, folder / "tiles")
    run = {
        "run_id": "20260101-000000-test",
        "started": "2026-01-01T00:00:00+00:00",
        "versions": {"isogal": "0.1.0"},
        "sources": {source.name: plan_source(project, source).description for source in project.source},
        "inputs": {str(file): "0" * 64 for file in folder.glob("*.*")},
        "counts": {},
        "timings": {},
        "credits": ["Terrain by a public agency, which asks for this sentence."],
    }
    return Compiled(project, compile_map(project, stations, Corrector(project, folder / "tiles")), rejected, run)


def scattered(count, size, seed=0):
    return np.random.default_rng(seed).uniform(-size / 2, size / 2, (2, count))


def awkward_survey(folder, name):
    """A microgravity survey 200 m wide, one profile from south to north or west to east, or one across 180°."""
    along, across = np.linspace(-6000, 6000, 60), np.random.default_rng(0).normal(0, 5, 60)
    site, places, spacing = {
        "microgravity": (Site(-122.7512, 38.9071, 200, 0.08), scattered(150, 200), "5 m"),
        "north": (Site(14.3, 46.1, 12_000), (across, along), "200 m"),
        "east": (Site(14.3, 46.1, 12_000), (along, across), "200 m"),
        "antimeridian": (Site(179.98, -17, 80_000), scattered(250, 80_000), "3 km"),
    }[name]
    ends = np.column_stack(site.degrees(*(np.array([axis.min(), axis.max()]) for axis in places))).round(6)
    tables = f'[grid]\nspacing = "{spacing}"\n[[report.profile]]\nname = "A–A′"\npoints = {ends.tolist()}\n'
    return compile_site(folder, site, {"survey": places}, tables)
