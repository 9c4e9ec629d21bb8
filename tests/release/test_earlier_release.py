"""What a released commit offered still exists, and what it stored still opens."""

import csv
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import isogal
from isogal.rasters import roles
from isogal.storage.reading import list_runs, read_table
from tests.pipeline.world import ROWS, Outcome, World, assert_same_rows
from tests.release.installing import RELEASE, install_release, is_in_history

pytestmark = [pytest.mark.slow, pytest.mark.spark]


def python(*arguments, **variables):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Runs Python with the release installed in front of today's code."""
    folder = tmp_path_factory.mktemp("release")
    if not is_in_history():
        pytest.skip(f"this checkout has no git history with the commit {RELEASE}")
    install_release(folder)

    def call(*arguments):
        return python(*arguments, PYTHONPATH=str(folder))

    assert call("-c", "import isogal; print(isogal.__file__)").startswith(str(folder))
    return call


def test_the_commands_flags_keys_columns_and_arguments_of_the_release_remain(released):
    script = Path(__file__).with_name("surface.py")
    before, now = (set(json.loads(run(script))) for run in (released, python))
    assert {"flag run --country", "key .source.gravity_datum", "argument interpolate(at) is number 3"} <= before
    # These keys take any text, and their raster's role says which units it knows.
    for key, role in ((".dem.unit", roles.HEIGHTS), (".moho.unit", roles.MOHO_DEPTH)):
        now |= {f"key {key} = {unit!r}" for unit in role.units}
    assert sorted(before - now) == []


@pytest.mark.parametrize("storage", ["delta", "parquet"])
def test_the_output_of_the_release_is_read_queried_and_updated(released, storage, spark, command, tmp_path):
    world = World(tmp_path / "world")
    world.describe(storage)
    project, out = world.project, world.folder / "out"
    released("-m", "isogal", "run", project)
    released("-m", "isogal", "export", project, tmp_path / "released.parquet")
    exported = pq.read_table(tmp_path / "released.parquet").drop_columns("geometry")
    [old] = list_runs(project)

    def assert_old_run_is_whole():
        assert_same_rows(read_table(project, out, "stations", run=old.run_id), exported, 0)
        assert len(exported) + len(read_table(project, out, "rejected", run=old.run_id)) == ROWS
        results = isogal.open(project, run=old.run_id)
        assert_same_rows(results.stations, exported, 0)
        assert (len(results.rejected), results.grid.attrs["run_id"]) == (ROWS - len(exported), old.run_id)
        query = "SELECT count(*), sum(complete_bouguer_anomaly) FROM stations"
        printed = command("sql", project, query, "--run", old.run_id, "--format", "csv")[1]
        count, total = list(csv.reader(io.StringIO(printed)))[1]
        assert int(count) == len(exported)
        assert float(total) == pytest.approx(exported["complete_bouguer_anomaly"].to_numpy().sum(), abs=1e-6)
        assert command("explain", project, "007", "--source", "west", "--run", old.run_id)[0] == 0

    assert_old_run_is_whole()
    world.deliver("AT", edition=1)
    assert isogal.run(project, spark=spark).status == "published"
    isogal.run(project, tmp_path / "scratch", spark)
    Outcome.of(project, out).assert_equals(Outcome.of(project, tmp_path / "scratch"))
    assert command("compare", project, "--to", tmp_path / "comparison")[0] == 0
    assert command("maintain", project)[0] == 0
    assert_old_run_is_whole()
