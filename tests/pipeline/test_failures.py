"""Faults that need no process of their own. Each leaves the last good run, and one message."""

import pytest
from deltalake import DeltaTable

import isogal
from isogal.base.errors import SetupError
from isogal.pipeline.spark import write_table
from isogal.storage.locking import lock
from isogal.storage.output_folder import Output
from isogal.storage.reading import list_runs
from tests.pipeline.world import Outcome, World, files_under


@pytest.fixture(scope="module")
def good(spark, tmp_path_factory):
    """A world with one good run. Each test puts back what it breaks."""
    world = World(tmp_path_factory.mktemp("faults"))
    world.out = world.folder / "out"
    isogal.run(world.project, spark=spark)
    world.outcome = Outcome.of(world.project, world.out)
    return world


def refused(command, world):
    """The one message of a run that must stop with status 2 and change nothing."""
    before = [files_under(world.out / name) for name in ("tables", "products")]
    status, printed, message = command("--quiet", "run", world.project)
    assert (status, printed) == (2, ""), message
    assert message.startswith("isogal: ")
    assert not any(word in message for word in ("Traceback", "org.apache", "<isogal"))
    assert [files_under(world.out / name) for name in ("tables", "products")] == before
    return message


@pytest.mark.spark
def test_an_unreadable_dem_tile_on_an_executor_is_named(good, command):
    tile = good.folder / "dem" / "east.tif"
    content = tile.read_bytes()
    # The header stays whole, so the driver opens the file and only an executor finds the damage.
    tile.write_bytes(content[:2000] + bytes(len(content) - 4000) + content[-2000:])
    try:
        assert "east.tif" in refused(command, good)
    finally:
        tile.write_bytes(content)
    assert command("run", good.project)[0] == 0
    Outcome.of(good.project, good.out).assert_equals(good.outcome)


@pytest.mark.spark
@pytest.mark.parametrize("good_rows", [0, 30])
def test_an_empty_or_mostly_bad_delivery_does_not_replace_its_country(good, command, good_rows):
    path = good.folder / "AT.csv"
    lines = path.read_text().splitlines()
    spoilt = [line.rpartition(",")[0] + ",illegible" for line in lines[1 + good_rows :]] if good_rows else []
    path.write_text("\n".join([*lines[: 1 + good_rows], *spoilt, ""]))
    try:
        assert "AT.csv" in refused(command, good)
    finally:
        good.deliver("AT")


@pytest.mark.spark
def test_a_failure_between_two_commits_is_rolled_back_and_recorded(good, monkeypatch):
    write = write_table.write_table

    def fail_on_the_second(spark, output, storage, name, *rest):
        if name == "rejected":
            raise OSError(28, "No space left on device")
        return write(spark, output, storage, name, *rest)

    good.describe(without="NA")
    monkeypatch.setattr(write_table, "write_table", fail_on_the_second)
    try:
        with pytest.raises(SetupError, match="No space is left"):
            isogal.run(good.project)
    finally:
        monkeypatch.undo()
        good.describe()
    assert DeltaTable(good.out / "tables" / "stations").count() == len(good.outcome.stations)
    failed = list_runs(good.project)[-1]
    assert (failed.status, "No space" in failed.message) == ("failed", True)
    assert not (good.out / "archive" / failed.run_id).exists()
    Outcome.of(good.project, good.out).assert_equals(good.outcome)
    isogal.run(good.project)
    Outcome.of(good.project, good.out).assert_equals(good.outcome)


@pytest.mark.spark
def test_a_figure_that_fails_beside_the_tables_takes_them_back(good, command):
    """An unknown name is refused before the tables are begun. Too many contours show only when they are drawn."""
    good.describe(without="NA")
    text = good.project.read_text()
    try:
        good.project.write_text(text + 'maps = ["bouger"]\n')
        assert "bouger" in refused(command, good)
        good.project.write_text(text + "[report.style.complete_bouguer_anomaly]\ncontour_interval = 0.0001\n")
        status, _, message = command("--quiet", "run", good.project)
        assert (status, "contour" in message) == (2, True), message
    finally:
        good.describe()
    assert DeltaTable(good.out / "tables" / "stations").count() == len(good.outcome.stations)
    Outcome.of(good.project, good.out).assert_equals(good.outcome)


@pytest.mark.parametrize("name", ["run[1]", "a|b", "a%20b"])
def test_a_folder_that_delta_readers_cannot_open_is_refused(world, command, name):
    status, _, message = command("run", world.project, "--out", world.folder / name)
    assert (status, "Use another folder for --out" in message) == (2, True)


def test_a_second_run_stops_cleanly(world, command):
    with lock(Output.of(world.project), "tables"):
        status, _, message = command("run", world.project)
    assert (status, "another isogal run is at work here" in message) == (1, True)
    assert not (world.folder / "out" / "tables").exists()
