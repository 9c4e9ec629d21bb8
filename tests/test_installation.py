"""The package, installed as users install it, runs outside the checkout."""

import sys

import pytest

from tests.docs.blocks import ROOT, execute


@pytest.mark.slow
@pytest.mark.spark
@pytest.mark.parametrize("way", ["wheel", "git"])
def test_the_demo_runs_in_a_new_environment(tmp_path, way):
    requirement = f"git+{ROOT.as_uri()}"
    if way == "wheel":
        execute([sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT], tmp_path)
        [requirement] = tmp_path.glob("*.whl")
    execute([sys.executable, "-m", "venv", "environment"], tmp_path)
    programs = tmp_path / "environment" / "bin"
    execute([programs / "pip", "install", "--quiet", requirement], tmp_path)
    output = execute([programs / "isogal", "demo", "--size", "small"], tmp_path, PATH="/usr/bin:/bin")
    assert "report.html" in output
    assert (tmp_path / "isogal-demo/out/tables/stations/_delta_log").is_dir()
