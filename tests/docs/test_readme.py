"""Blocks that set up a checkout run in a fresh clone, which takes minutes. The three lines that install isogal and
fetch public data are left to the tutorial's test, which has a mirror. All others run in one empty folder."""

import re

import pytest

from isogal.demo import write_demo
from tests.docs.blocks import ROOT, blocks_of, execute, run_blocks

_SETS_UP = re.compile(r"^(make|git|\S*pip|\S*python\S* -m (pip|venv)|source|\.) ", re.MULTILINE)
_FETCHES = re.compile(r"pip install|isogal (init|fetch)|public:")
THREE_LINES = blocks_of("docs/tutorial.md")[0].text


def split_blocks():
    """A block of output goes with the block before it."""
    setting_up, others = [], []
    for block in blocks_of("README.md"):
        if block.text == THREE_LINES:
            continue
        assert not _FETCHES.search(block.text), f"this block would fetch from the network:\n{block.text}"
        if block.language != "text":
            group = setting_up if block.language == "sh" and _SETS_UP.search(block.text) else others
        group.append(block)
    return setting_up, others


def test_the_first_screen_has_the_report_the_two_commands_and_the_three_lines():
    first_screen = "\n".join((ROOT / "README.md").read_text(encoding="utf-8").splitlines()[:30])
    for wanted in ("docs/images/demo-report.jpg", "make demo", "make test", THREE_LINES):
        assert wanted in first_screen
    assert execute(["make", "--dry-run", "demo", "test"], ROOT).count("isogal demo") == 1


@pytest.mark.spark
@pytest.mark.slow
@pytest.mark.outside_ci
def test_the_examples_run(tmp_path):
    examples = split_blocks()[1]
    if not examples:
        pytest.skip("the README has only the commands that set up a checkout")
    write_demo(tmp_path / "isogal-demo", "small")
    if any(re.search(r"isogal (sql|explain|export|compare|history) |/out/", block.text) for block in examples):
        execute(["isogal", "demo", "--size", "small"], tmp_path)
    run_blocks(examples, tmp_path)


@pytest.mark.slow
@pytest.mark.spark
@pytest.mark.outside_ci
def test_a_fresh_clone_is_set_up_by_the_commands(tmp_path, monkeypatch):
    clone = tmp_path / "isogal"
    execute(["git", "clone", "--quiet", str(ROOT), str(clone)], tmp_path)
    # `make test` has to work, but need not run this suite again.
    monkeypatch.setenv("ARGS", "tests/tools/test_export.py")
    run_blocks(split_blocks()[0], clone)
    assert (clone / "isogal-demo" / "out" / "products" / "report.html").exists()
