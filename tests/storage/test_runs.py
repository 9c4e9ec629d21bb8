from concurrent.futures import ThreadPoolExecutor

import pytest

from isogal.base.errors import InputError
from isogal.storage import tables
from isogal.storage.output_folder import Output
from isogal.storage.runs import Run, find_run, read_runs, record

pytestmark = pytest.mark.parametrize("storage", ["delta", "parquet"])


@pytest.fixture
def output(tmp_path):
    return Output.of("project.toml", tmp_path / "out")


def test_a_run_reads_back_as_it_was_recorded(output, storage):
    run = Run(status="published", stations_version=3, cv_rms=1.5, counts={"a'b": {"read": 7}})
    record(output, storage, run)
    assert read_runs(output) == [run]
    assert tables.stored_format(output) == storage


def test_stages_side_by_side_are_all_recorded(output, storage):
    runs = [Run(run_id=f"run-{number}") for number in range(8)]
    list(ThreadPoolExecutor(8).map(lambda run: record(output, storage, run), runs))
    assert sorted(run.run_id for run in read_runs(output)) == [run.run_id for run in runs]


def test_a_run_is_found_by_either_end_of_its_id(output, storage):
    for run_id, version in (("20260101-120000-aaaa", 0), ("20260201-120000-bbbb", 1), ("20260301-120000-cccc", None)):
        record(output, storage, Run(run_id=run_id, stations_version=version))
    assert [find_run(output, wanted).stations_version for wanted in (None, "202601", "bbbb")] == [1, 0, 1]
    for wanted, cause in (("2026", "3 runs match"), ("1999", "no run matches"), ("cccc", "left no tables")):
        with pytest.raises(InputError, match=cause):
            find_run(output, wanted)


@pytest.mark.parametrize("arguments", [("run",), ("history",), ("maintain",), ("sql", "SELECT 1")])
def test_a_newer_format_is_refused(world, storage, monkeypatch, command, arguments):
    world.describe(storage)
    with monkeypatch.context() as later:
        later.setattr(tables, "FORMAT_VERSION", tables.FORMAT_VERSION + 1)
        record(Output.of(world.project), storage, Run())
    status, _, message = command(arguments[0], world.project, *arguments[1:])
    assert status == 2
    assert "has format 2, and this isogal knows formats up to 1. Upgrade isogal" in message


def test_formats_are_not_mixed_in_one_folder(world, storage, command):
    record(Output.of(world.project), storage, Run())
    world.describe("parquet" if storage == "delta" else "delta")
    status, _, message = command("run", world.project)
    assert (status, f"holds {storage} tables" in message) == (2, True)
