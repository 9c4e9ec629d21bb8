import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest
from pyproj import Transformer

from isogal import InputError
from isogal.base.arrays import floats, with_columns
from isogal.demo import write_demo
from isogal.demo.bodies import true_anomaly
from isogal.demo.score import score
from isogal.demo.sizes import SIZES
from isogal.physics.constants import STANDARD_RADIUS
from isogal.project import load_project
from tests.stages.publish.worlds import small_world


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    return write_demo(tmp_path_factory.mktemp("demo"), "small").parent


@pytest.fixture
def folder(written, tmp_path):
    return shutil.copytree(written, tmp_path / "demo")


def contents(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_the_result_is_the_truth_and_the_noise():
    world = small_world()
    result = score(world.project, world.compilation.stations, world.compilation.grids[0])
    assert result.station_rms == pytest.approx(result.noise_rms, rel=0.1)
    assert result.found == result.planted >= 6
    assert result.false_alarms <= 0.005 * result.sound
    assert result.grid_rms < 0.1 * float(world.compilation.grids[0]["complete_bouguer_anomaly"].std())


@pytest.mark.slow
def test_the_score_sees_a_forgotten_datum_shift():
    world = small_world()
    stations = world.compilation.stations
    shifted = with_columns(stations, {"complete_bouguer_anomaly": floats(stations, "complete_bouguer_anomaly") + 14})
    assert score(world.project, shifted, world.compilation.grids[0]).station_rms == pytest.approx(14, abs=0.05)


def test_a_body_attracts_as_a_point_mass():
    body = pa.table({"longitude": [13.0], "latitude": [46.0], "depth": [8000.0], "mass": [2e14]})
    station = np.array([13.05]), np.array([46.03]), np.array([900.0])
    local = "+proj=topocentric +ellps=GRS80 +lon_0=13.05 +lat_0=46.03 +h_0=900"
    east, north, up = Transformer.from_pipeline(
        f"+proj=pipeline +step +proj=cart +ellps=GRS80 +step {local}"
    ).transform(13, 46, -8000)
    expected = 6.6743e-11 * 1e5 * 2e14 * -up / (east**2 + north**2 + up**2) ** 1.5
    assert true_anomaly(body, *station) == pytest.approx(expected, rel=1e-7)


def test_the_same_seed_gives_the_same_files(written):
    other = small_world().file.parent
    for name in ("stations/italy.csv", "stations/ship.csv", "terrain/dem/46_13.tif"):
        assert (written / name).read_bytes() == (other / name).read_bytes()


@pytest.mark.parametrize("size", SIZES.values(), ids=SIZES)
def test_the_terrain_reaches_far_enough(size):
    west, east, south, north = size.region
    degrees = STANDARD_RADIUS / 111_000
    margins = (np.array(size.region) - size.terrain_region) * [1, -1, 1, -1]
    assert (margins > [*[degrees / np.cos(np.radians(north))] * 2, degrees, degrees]).all()
    assert size.dem_region[0] <= west < east <= size.dem_region[1]
    assert size.dem_region[2] <= south < north <= size.dem_region[3]


def test_the_sizes_have_their_stations():
    assert [sum(size.stations.values()) for size in SIZES.values()] == [2000, 20_000, 1_076_871]


def test_writing_again_touches_nothing(folder):
    (folder / "notes.txt").write_text("mine")
    before = contents(folder)
    write_demo(folder, "small")
    assert contents(folder) == before


def test_a_lost_file_is_written_again(folder, written):
    (folder / "stations" / "ship.csv").unlink()
    write_demo(folder, "small")
    assert (folder / "stations" / "ship.csv").read_bytes() == (written / "stations" / "ship.csv").read_bytes()


@pytest.mark.parametrize("name", ["project.toml", "stations/austria.csv", "stations/mine.csv", "terrain/dem/mine.tif"])
def test_a_changed_or_added_file_is_never_overwritten(folder, name):
    (folder / name).write_text("mine")
    before = contents(folder)
    with pytest.raises(InputError, match=name):
        write_demo(folder, "default")
    assert contents(folder) == before


@pytest.mark.parametrize("name", ["project.toml", "stations/a.csv", "out/products/grid.nc"])
def test_the_folder_of_a_real_project_is_refused(tmp_path, command, name):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("mine")
    status, _, error = command("demo", tmp_path, "--size", "small")
    assert (status, list(contents(tmp_path))) == (2, [tmp_path / name])
    assert "new or empty folder" in error


def test_a_multiplier_shares_the_terrain(folder, command):
    terrain = contents(folder / "terrain")
    status, output, _ = command("demo", folder, "--size", "small", "--multiplier", "2", "--write-only")
    project = load_project(output.strip())
    assert (status, project.dem, contents(folder / "terrain")) == (
        0,
        load_project(folder / "project.toml").dem,
        terrain,
    )
    assert len((folder / "stations-x2" / "ship.csv").read_text().splitlines()) == 601


@pytest.mark.slow
@pytest.mark.spark
@pytest.mark.outside_ci
def test_without_the_delta_jars_the_demo_goes_on_with_parquet(folder, tmp_path):
    (tmp_path / "jars").mkdir()
    demo = [sys.executable, "-m", "isogal", "demo", folder, "--size", "small"]
    done = subprocess.run(
        demo, env=os.environ | {"ISOGAL_JARS": str(tmp_path / "jars")}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "Parquet" in done.stderr
    assert "(Parquet)" in done.stdout
    assert re.search(r"(\d+) of \1 planted", done.stdout)
