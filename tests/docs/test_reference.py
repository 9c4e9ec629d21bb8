import re
import runpy

import pytest

from tests.docs.blocks import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), *sorted((ROOT / "deploy").rglob("*.md"))]


def test_the_reference_pages_are_those_of_the_code():
    folder = ROOT / "docs" / "reference"
    pages = runpy.run_path(str(folder / "generate.py"))["pages"]()
    stale = [name for name, text in pages.items() if (folder / name).read_text(encoding="utf-8") != text]
    assert not stale, "run `python docs/reference/generate.py`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_and_benchmarks_that_a_page_names_exist(page):
    text = page.read_text(encoding="utf-8")
    targets = [page.parent / link for link in re.findall(r"\]\((?!\w+:)([^)#]+)[^)]*\)", text)]
    targets += [ROOT / "tests" / "benchmarks" / f"{name}.py" for name in re.findall(r"tests\.benchmarks\.(\w+)", text)]
    assert [target for target in targets if not target.exists()] == []
