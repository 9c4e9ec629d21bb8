"""What a change makes stale. None of this starts Spark."""

import os

import pytest

from isogal.base.errors import InputError
from isogal.base.staleness import content_hashes
from isogal.pipeline.plan import chosen_sources, make_plan
from isogal.project import load_project
from isogal.storage.output_folder import Output
from isogal.storage.runs import Run
from isogal.storage.stage_cache import StageCache
from tests.pipeline.world import SOURCES


def plan_of(world, countries=(), earlier=None):
    project = load_project(world.project)
    return make_plan(project, Output.of(world.project), chosen_sources(project, countries), earlier, with_others=True)


def fingerprints(world):
    found = plan_of(world).fingerprints
    of_sources = {
        f"{key} {one['country']}": one[key] for one in found["sources"].values() for key in ("read", "corrected")
    }
    return of_sources | {name: found[name] for name in ("stations", "rejected", "products")}


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new, 1))


MAP = {"stations", "products"}
CORRECTIONS = {f"corrected {country}" for country in SOURCES.values()}


@pytest.mark.parametrize(
    ("change", "stale"),
    [
        (lambda world: world.deliver("AT"), set()),
        (lambda world: edit(world.project, "[grid]", "# a remark\n[grid]"), set()),
        (lambda world: world.deliver("AT", edition=1), {"read AT", "corrected AT", "rejected"} | MAP),
        (
            lambda world: edit(world.project, "crs", 'gravity_datum = "Potsdam"\ncrs'),
            {"read AT", "corrected AT", "rejected"} | MAP,
        ),
        (lambda world: edit(world.project, "crs", "confidential = true\ncrs"), MAP),
        (lambda world: world.describe(spacing="1 km"), MAP),
        (lambda world: world.describe(density=2500), CORRECTIONS | MAP),
        (lambda world: (world.folder / "dem" / "east.tif").unlink(), CORRECTIONS | MAP),
    ],
    ids=["same bytes", "comment", "delivery", "datum", "confidential", "spacing", "density", "DEM"],
)
def test_a_change_makes_stale_exactly_what_depends_on_it(world, change, stale):
    before = fingerprints(world)
    change(world)
    assert {name for name, value in fingerprints(world).items() if value != before[name]} == stale


@pytest.mark.parametrize("size", [10, 2_000_000])
def test_an_edit_that_keeps_size_and_date_is_noticed(tmp_path, size):
    path = tmp_path / "stations.csv"
    path.write_bytes(b"1" * size)
    before, status = content_hashes([str(path)]), path.stat()
    while path.stat().st_ctime_ns == status.st_ctime_ns:
        path.write_bytes(b"2" * size)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert content_hashes([str(path)]) != before


def test_a_file_that_changes_during_the_run_is_refused(world):
    planned = plan_of(world).sources[0]
    edit(world.folder / "AT.csv", "\n001,", "\n0001,")
    with pytest.raises(InputError, match=r"AT\.csv: changed while it was being read"):
        planned.check_unchanged()


def test_one_country_leaves_the_others_as_published_but_never_mixes_densities(world):
    whole = plan_of(world)
    descriptions = {one.source.name: one.description for one in whole.sources}
    earlier = Run(fingerprints=whole.fingerprints, inputs=whole.inputs, sources=descriptions)
    (world.folder / "IT.csv").write_text("a delivery that is half way through its upload")
    assert plan_of(world, ["at"], earlier).fingerprints == whole.fingerprints
    world.describe(density=2500)
    with pytest.raises(InputError, match=r"must not be mixed\. Run without --country"):
        plan_of(world, ["AT"], earlier)


@pytest.mark.parametrize(
    ("options", "words"),
    [(("--stage", "corect"), "Did you mean correct?"), (("--country", "FR"), "The project has AT, IT, NA")],
)
def test_a_wrong_option_is_refused_before_anything_is_made(world, command, options, words):
    status, _, message = command("run", world.project, *options)
    assert (status, words in message) == (2, True)
    assert not (world.folder / "out").exists()


def test_a_result_counts_only_with_its_receipt_and_all_its_files(tmp_path):
    results = StageCache(Output.of("project.toml", tmp_path))
    with results.attempt("correct") as folder:
        (folder / "part.parquet").write_bytes(b"rows")
        assert results.find("correct", "abc") is None
        results.keep("correct", "abc", folder, {"read": 1})
    assert results.find("correct", "abc").metadata == {"read": 1}
    (folder / "part.parquet").write_bytes(b"ro")
    assert results.find("correct", "abc") is None
