"""The small demo on Delta under each supported Spark. `make test-spark-versions` prints the table."""

import os
import subprocess
import sys
import sysconfig

import numpy as np
import pytest

import isogal
from isogal.demo import write_demo
from isogal.pipeline.spark.versions import DELTA_FOR_SPARK, supported_series
from isogal.storage.reading import list_runs, read_table
from tests.pipeline.processes import CHECKOUT, environment
from tests.pipeline.world import in_order

pytestmark = [pytest.mark.slow, pytest.mark.outside_ci, pytest.mark.spark]

VERSIONS = os.environ.get("ISOGAL_TEST_SPARK_VERSIONS", "3.5.7 4.0.1 4.1.1 4.2.1").split()


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The project, and its anomalies as computed without Spark."""
    project = write_demo(tmp_path_factory.mktemp("demo"), "small", 1)
    return project, in_order(isogal.reduce(project))["complete_bouguer_anomaly"].to_numpy()


def python_with(version):
    """An environment with its own pyspark, which takes all other packages from this one. It is kept for later."""
    folder = CHECKOUT / f".venv-spark-{version}"
    python = folder / "bin" / "python"
    packages = folder / sysconfig.get_path("purelib", "venv", {"base": "."})
    if not (packages / "isogal.pth").exists():
        subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
        install = ["--python", python, "install", "--quiet", "--no-compile", f"pyspark=={version}"]
        subprocess.run([sys.executable, "-m", "pip", *install], check=True)
        (packages / "isogal.pth").write_text(f"{CHECKOUT / 'lib'}\n{sysconfig.get_path('purelib')}\n")
    return python


@pytest.mark.parametrize("version", VERSIONS)
def test_the_demo_has_the_same_anomalies_under_each_spark(version, demo, tmp_path, capsys):
    project, expected = demo
    command = [python_with(version), "-m", "isogal", "run", project, "--out", tmp_path]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]
    (run,) = list_runs(project, tmp_path)
    assert (run.versions["Spark"], (tmp_path / "tables" / "stations" / "_delta_log").is_dir()) == (version, True)
    stations = read_table(project, tmp_path, "stations")
    found = in_order(stations.filter(stations["line"].is_valid()))["complete_bouguer_anomaly"].to_numpy()
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)
    with capsys.disabled():
        print(
            f"\nSpark {version} | Delta {DELTA_FOR_SPARK[supported_series(version)].version} | {len(found)} stations | "
            f"differs by {np.nanmax(np.abs(found - expected)):.1e} mGal | cross-validation {run.cv_rms:.6f} mGal"
        )
