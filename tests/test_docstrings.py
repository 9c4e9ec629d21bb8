"""The examples in the docstrings run, on synthetic files of the names that they use."""

import doctest
import inspect
from importlib import import_module

import numpy as np
import pytest

import isogal
from isogal.base.staleness import PACKAGE
from tests.terrain.worlds import write_raster

WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    for path in PACKAGE.rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)
ON_SPARK = ("isogal.pipeline", "isogal.api.open")
PROJECT = """name = "plateau"
reduction = { heights = "physical" }
dem = [{ path = "plateau.tif" }]
source = [{ name = "survey", country = "XX", path = "stations.csv", crs = "EPSG:4326" }]
report = { figures = [] }
storage = { format = "parquet" }
"""
STATIONS = """longitude,latitude,physical_height,gravity
10.00,35.00,1000,979450.0
10.05,35.00,1000,979452.0
10.00,35.05,1000,979455.0
"""


def write_grs80(path):
    """The even zonal coefficients are Moritz's (1980)."""
    zonals = {0: -1.0, 2: 108263e-8, 4: -0.00000237091222, 6: 0.00000000608347, 8: -0.00000000001427}
    rows = [
        f"gfc {n} {m} {-zonals.get(n, 0) / np.sqrt(2 * n + 1) if m == 0 else 0:.15e} 0\n"
        for n in range(9)
        for m in range(n + 1)
    ]
    header = "earth_gravity_constant 3.986005e14\nradius 6378137\nmax_degree 8\nerrors no\nend_of_head\n"
    path.write_text(header + "".join(rows))


@pytest.fixture
def examples_folder(tmp_path, monkeypatch):
    write_raster(tmp_path / "plateau.tif", np.full((101, 101), 1000), 7.5, 37.5, 0.05)
    write_grs80(tmp_path / "grs80.gfc")
    (tmp_path / "plateau.toml").write_text(PROJECT)
    (tmp_path / "stations.csv").write_text(STATIONS)
    monkeypatch.chdir(tmp_path)


def assert_examples_hold(name):
    result = doctest.testmod(import_module(name), optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert (result.failed, result.attempted > 0) == (0, True)


@pytest.mark.parametrize("name", [name for name in WITH_EXAMPLES if not name.startswith(ON_SPARK)])
def test_the_examples_hold(name, examples_folder):
    assert_examples_hold(name)


@pytest.mark.spark
@pytest.mark.parametrize("name", [name for name in WITH_EXAMPLES if name.startswith(ON_SPARK)])
def test_the_examples_hold_on_spark(name, examples_folder, spark):
    assert_examples_hold(name)


@pytest.mark.parametrize("name", [name for name in dir(isogal) if name[0].islower()])
def test_a_public_function_documents_every_argument_its_result_and_an_example(name):
    function = getattr(isogal, name)
    text = inspect.getdoc(function)
    assert [title for title in ("Parameters", "Returns", "Examples") if f"{title}\n---" not in text] == []
    documented = {word for line in text.splitlines() if " : " in line for word in line.split(" : ")[0].split(", ")}
    assert set(inspect.signature(function).parameters) <= documented
