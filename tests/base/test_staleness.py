"""The code behind a result is part of its name."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from isogal.base.staleness import PACKAGE, code_digest
from isogal.pipeline.fingerprints import MAP_CODE, PRODUCT_CODE, STATION_CODE

KERNEL = """
from isogal.base.jit import kernel
from isogal.base.probe import FROM_BASE
from isogal.interpolation.probe_constants import FROM_FOLDER
from isogal.physics.probe import FROM_PHYSICS

@kernel()
def total():
    return FROM_BASE + FROM_FOLDER + FROM_PHYSICS
"""


def test_a_missing_folder_in_a_digest_is_an_error():
    with pytest.raises(LookupError, match="'gridding'"):
        code_digest("base", "gridding")


def test_every_folder_that_computes_a_result_is_in_a_digest():
    folders = {path.parent.relative_to(PACKAGE).as_posix() for path in PACKAGE.glob("*/__init__.py")}
    folders |= {path.parent.relative_to(PACKAGE).as_posix() for path in PACKAGE.glob("stages/*/__init__.py")}
    without_results = {
        "api",
        "cli",
        "demo",
        "public_data",
        "stages/public_inputs",
        "pipeline",
        "stages",
        "storage",
        "tools",
    }
    assert folders - without_results == {*STATION_CODE, *MAP_CODE, *PRODUCT_CODE}


@pytest.mark.slow
def test_a_change_to_any_file_behind_a_kernel_compiles_it_again(tmp_path):
    package = Path(shutil.copytree(PACKAGE, tmp_path / "isogal", ignore=shutil.ignore_patterns("__pycache__")))
    constants = {"FROM_BASE": "base/probe.py", "FROM_FOLDER": "interpolation/probe_constants.py"}
    constants["FROM_PHYSICS"] = "physics/probe.py"
    for name, file in constants.items():
        (package / file).write_text(f"{name} = 1\n")
    (package / "interpolation/probe.py").write_text(KERNEL)
    script = "from isogal.interpolation.probe import total; print(total(), len(total.stats.cache_hits))"
    variables = {"PYTHONPATH": str(tmp_path), "ISOGAL_CACHE": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def total_and_cache_hits():
        return subprocess.check_output([sys.executable, "-c", script], env=os.environ | variables, text=True).split()

    assert [total_and_cache_hits(), total_and_cache_hits()] == [["3", "0"], ["3", "1"]]
    for changed, (name, file) in enumerate(constants.items(), 1):
        (package / file).write_text(f"{name} = 2\n")
        assert total_and_cache_hits() == [str(3 + changed), "0"]
    # An executor has the same code in another place.
    variables["PYTHONPATH"] = str(shutil.copytree(package, tmp_path / "executor" / "isogal").parent)
    assert total_and_cache_hits() == ["6", "1"]
