import numpy as np
import pytest
import xarray as xr

from tests.docs.blocks import blocks_of, run_blocks


@pytest.mark.spark
def test_the_tutorial_runs_as_written(tmp_path):
    run_blocks(blocks_of("docs/tutorial.md"), tmp_path)
    for name in ("anomalies.csv", "out/products/report.html", "stations.gpkg", "without-italy/difference.png"):
        assert (tmp_path / name).stat().st_size > 10_000
    # One comparison adds Italy and the other takes it away.
    added, removed = (
        xr.load_dataset(tmp_path / folder / "grid_difference.nc")["uncertainty"].sel(longitude=slice(13, 13.6))
        for folder in ("since-last-run", "without-italy")
    )
    assert np.nanmean(removed) > 0 > np.nanmean(added)
