"""A whole synthetic project, written into a folder."""

import os
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from isogal.base.errors import InputError
from isogal.base.progress import log, progress
from isogal.base.staleness import content_hash, digest
from isogal.demo.bodies import bury_bodies
from isogal.demo.deliveries import project_text
from isogal.demo.folder import DemoFolder
from isogal.demo.landscape import Landscape, make_landscape, write_rasters
from isogal.demo.sizes import SIZES, Size
from isogal.demo.survey import Survey
from isogal.project import load_project
from isogal.rasters import open_mosaic
from isogal.stages.correct.corrector import Corrector

_SEED = 1909


def _random(purpose: int) -> np.random.Generator:
    return np.random.default_rng([_SEED, purpose])


def _recipe(size: Size, *modules: str) -> str:
    """Changes with the size and with the code that makes the files, so that stale ones are not reused."""
    return digest(_SEED, size, [content_hash(str(Path(__file__).with_name(f"{module}.py"))) for module in modules])


def _write_stations(landscape: Landscape, size: Size, multiplier: int, project_file: Path, folder: Path) -> None:
    (folder / "truth").mkdir(parents=True)
    project = load_project(project_file)
    bodies = bury_bodies(landscape, size, _random(2))
    blunders = []
    with (
        tempfile.TemporaryDirectory(prefix="tiles-", dir=folder.parent) as store,
        progress("Surveying the synthetic world", sum(size.stations.values()) * multiplier) as advance,
    ):
        geoid = open_mosaic([str(path) for path in project.geoid])
        survey = Survey(landscape, size, bodies, Corrector(project, store), geoid, _random(3))
        for country in size.stations:
            blunders += survey.deliver(country, multiplier, folder, advance)
    pyarrow.csv.write_csv(bodies, folder / "truth" / "bodies.csv")
    pyarrow.csv.write_csv(pa.Table.from_pylist(blunders), folder / "truth" / "blunders.csv")


def write_demo(folder: str | os.PathLike[str], size: str = "default", multiplier: int = 1) -> Path:
    """Write the synthetic project, or what is missing of it, and return the path of its project file.

    With a multiplier, the stations and the project file get names of their own and share the terrain.
    """
    if size not in SIZES:
        raise InputError(f"--size {size}: no such size. Choose from {', '.join(SIZES)}.")
    world = SIZES[size]
    home = DemoFolder(Path(folder))
    suffix = f"-x{multiplier}" if multiplier > 1 else ""
    stations = f"stations{suffix}"
    project_file = home.path / f"project{suffix}.toml"
    terrain_recipe = _recipe(world, "geography", "erosion", "landscape")
    stations_recipe = terrain_recipe + _recipe(world, "bodies", "positions", "survey", "deliveries")
    home.check_output(f"out{suffix}")
    has_project = home.holds(project_file.name, stations_recipe)
    has_terrain = home.holds("terrain", terrain_recipe)
    has_stations = home.holds(stations, stations_recipe)

    @cache
    def landscape() -> Landscape:
        with progress("Eroding the synthetic mountains"):
            return make_landscape(world, _random(0))

    if not has_terrain:
        with home.writing("terrain", terrain_recipe) as draft:
            write_rasters(landscape(), world, draft, _random(1))
    if not has_project:
        with home.writing(project_file.name, stations_recipe) as draft:
            draft.write_text(project_text(world, stations), encoding="utf-8")
    if not has_stations:
        with home.writing(stations, stations_recipe) as draft:
            _write_stations(landscape(), world, multiplier, project_file, draft)
    log.info("The synthetic project is %s", project_file)
    return project_file
