import numpy as np
import pytest
import xarray as xr

from tests.docs.blocks import blocks_of, run_blocks
from tests.public_data.mirror import GEOID_HEIGHT, hills, serving
from tests.public_data.projects import write_stations


@pytest.mark.spark
@pytest.mark.slow
def test_the_first_three_lines_make_a_map_from_a_station_file_alone(tmp_path, monkeypatch):
    first = blocks_of("docs/tutorial.md")[0]
    install, *commands = first.text.splitlines()
    # tests/test_installation.py installs the extra.
    assert install == 'pip install "./isogal[java]"'
    assert commands == ["isogal init stations.csv", "isogal run project.toml"]
    write_stations(tmp_path / "stations.csv", np.random.default_rng(0).uniform((7.3, 37.3), (7.5, 37.5), (60, 2)))
    with serving() as mirror:
        mirror.add_land(7.4, 37.4)
        monkeypatch.setenv("ISOGAL_MIRROR", mirror.address)
        monkeypatch.setenv("ISOGAL_DOWNLOADS", str(tmp_path / "downloads"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        run_blocks([first._replace(text="\n".join(commands))], tmp_path)
    assert "Copernicus WorldDEM-30" in (tmp_path / "out/products/report.html").read_text()
    grid = xr.load_dataset(tmp_path / "out/products/grid.nc")
    ground = hills(*np.meshgrid(grid["longitude"], grid["latitude"]))
    assert grid["physical_height"].to_numpy() == pytest.approx(ground, abs=0.1)
    assert grid["ellipsoidal_height"].to_numpy() == pytest.approx(ground + GEOID_HEIGHT, abs=0.1)
    assert np.isfinite(grid["free_air_anomaly"]).mean() > 0.5


@pytest.mark.spark
@pytest.mark.slow
def test_the_steps_run_as_written(tmp_path):
    run_blocks(blocks_of("docs/tutorial.md")[1:], tmp_path)
    for name in ("anomalies.csv", "out/products/report.html", "stations.gpkg", "without-italy/difference.png"):
        assert (tmp_path / name).stat().st_size > 10_000
    # One comparison adds Italy and the other takes it away.
    added, removed = (
        xr.load_dataset(tmp_path / folder / "grid_difference.nc")["uncertainty"].sel(longitude=slice(13, 13.6))
        for folder in ("since-last-run", "without-italy")
    )
    assert np.nanmean(removed) > 0 > np.nanmean(added)
