import os
import subprocess
import sys

import pytest

from tests.terrain.worlds import mountains, write_raster

SCRIPT = """
import sys, numpy as np, isogal
x, y = np.random.default_rng(0).uniform((10.2, 46.7), (10.3, 46.8), (200, 2)).T
values = isogal.mass_correction(x, y, 2000, sys.argv[1], radius=10e3)
print(values.tolist(), isogal.interpolate(x, y, values, at=(x[:50] + 0.002, y[:50])).values.tolist())
"""


@pytest.mark.slow
@pytest.mark.outside_ci
def test_kernels_round_alike_when_just_compiled_and_when_cached(tmp_path):
    dem = write_raster(tmp_path / "dem.tif", mountains((601, 601), 80, 25, 1), 10, 47, 1 / 1200)
    environment = os.environ | {"ISOGAL_CACHE": str(tmp_path)}
    first, second = (subprocess.check_output([sys.executable, "-c", SCRIPT, dem], env=environment) for _ in range(2))
    assert first == second
