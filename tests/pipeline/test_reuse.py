"""Results follow the bytes of the inputs, and neither their paths nor their dates."""

import os
import shutil

import numpy as np
import pytest
import rasterio

import isogal
from isogal.storage.reading import read_table
from tests.pipeline.world import SOURCES
from tests.terrain.worlds import write_raster

pytestmark = pytest.mark.spark


@pytest.mark.slow
def test_a_dem_with_other_bytes_but_the_same_size_and_date_is_corrected_again(world, spark):
    def write_plateau(height):
        path = world.folder / "dem" / "west.tif"
        write_raster(world.folder / "new.tif", np.full((300, 400), height), 10.2, 47.9, 0.005)
        with rasterio.open(world.folder / "new.tif") as new, rasterio.open(path, "w", **new.meta) as file:
            file.write(new.read())
        os.utime(path, (1e9, 1e9))
        return path.stat().st_size

    def dem_heights():
        summary = isogal.run(world.project, spark=spark)
        assert set(summary.corrected) == set(SOURCES)
        return read_table(world.project, None, "stations", ["dem_height", "mass_correction"])

    (world.folder / "dem" / "east.tif").unlink()
    world.describe("parquet")
    world.project.write_text(world.project.read_text() + "[quality]\nmax_height_residual = 5000\n")
    size = write_plateau(300)
    before = dem_heights()
    assert write_plateau(400) == size
    after = dem_heights()
    assert (set(before["dem_height"].to_pylist()), set(after["dem_height"].to_pylist())) == ({300}, {400})
    # A plate 100 m thick attracts by 11.2 mGal. The stations fly above it, and it ends 20 km away.
    added = np.mean(after["mass_correction"].to_numpy()) - np.mean(before["mass_correction"].to_numpy())
    assert added == pytest.approx(10.5, abs=2.5)


def test_a_copied_project_is_not_computed_again(published, tmp_path):
    copy = shutil.copytree(published.project.parent, tmp_path / "elsewhere", copy_function=shutil.copyfile)
    assert isogal.run(copy / "project.toml", copy / published.out.name).status == "unchanged"
    assert isogal.run(copy / "project.toml", copy / published.out.name, stage="correct").corrected == ()
