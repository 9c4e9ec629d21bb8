import os
import pickle
import shutil

import numpy as np
import pytest

from isogal.base.errors import SetupError
from isogal.terrain import tile_store
from isogal.terrain.pyramid import box_of_tile, tile_keys
from tests.terrain.worlds import corrector, flat, mountains, one, stations, write_raster

KEYS = tile_keys([10.003], [35.002])


@pytest.fixture
def dem(tmp_path):
    return write_raster(tmp_path / "dem.tif", mountains((101, 121), 5000, 3, 1), 7, 37.5, 0.05)


def forget(monkeypatch):
    """As in a new process."""
    monkeypatch.setattr(tile_store, "_recent", tile_store.LruCache(2**28))


def test_tiles_are_reused_until_an_input_changes(tmp_path, dem):
    correct = corrector(tmp_path, dem=[dem])
    tasks = correct.plan(KEYS)
    for task in tasks:
        correct.build(task)
    assert tasks
    assert correct.plan(KEYS) == []
    lighter = corrector(tmp_path, dem=[dem], reduction={"density": 2200})
    assert lighter.plan(KEYS) == []
    assert lighter.fingerprint != correct.fingerprint
    assert one(lighter, 2000)["mass_correction"] == pytest.approx(one(correct, 2000)["mass_correction"] * 2200 / 2670)

    changed = corrector(tmp_path, dem=[flat(tmp_path / "dem.tif", 1000)])
    assert len(changed.plan(KEYS)) == len(tasks)
    assert one(changed, 1000)["mass_correction"] == pytest.approx(113.080, abs=1e-3)


def test_a_short_radius_stores_no_tile_and_still_finds_the_edge_of_the_dem(tmp_path):
    dem = write_raster(tmp_path / "dem.tif", np.full((121, 121), 500.0), 10, 35.1, 1 / 1200)
    correct = corrector(tmp_path, dem=[dem], reduction={"radius": 300})
    metres_from_edge = np.array([20, 150, 280, 340, 600, 5000])
    table = stations(10.05, 35 + metres_from_edge / 110_940, 500)
    for pieces in ([table], [table.slice(row, 1) for row in range(len(table))]):
        flags = [words for piece in pieces for words in correct.correct(piece)["flags"].to_pylist()]
        assert ["incomplete_dem" in words for words in flags] == (metres_from_edge < 300).tolist()
    assert not list((tmp_path / "tiles").rglob("*.npz"))


def test_a_damaged_tile_is_built_again(tmp_path, dem, monkeypatch):
    expected = one(corrector(tmp_path, dem=[dem]), 2000)
    for tile in (tmp_path / "tiles").rglob("*.npz"):
        os.truncate(tile, 5000)
    forget(monkeypatch)
    assert one(corrector(tmp_path, dem=[dem]), 2000) == expected


def test_broadcast_tiles_spare_a_task_the_far_sheets(tmp_path, dem, monkeypatch):
    driver = corrector(tmp_path, dem=[dem])
    expected, tiles = one(driver, 2000), driver.coarse_tiles(KEYS, 2**24)
    assert sum(tile.nbytes for tile in driver.coarse_tiles(KEYS, 50_000).values()) <= 50_000
    shutil.rmtree(tmp_path / "tiles")
    forget(monkeypatch)
    task = pickle.loads(pickle.dumps(driver))
    task.use_broadcast_tiles(pickle.loads(pickle.dumps(tiles)))
    assert one(task, 2000) == expected
    assert len(list((tmp_path / "tiles").rglob("*.npz"))) <= 4 < len(tiles)


def test_a_store_that_cannot_be_written_is_named(tmp_path, dem):
    (tmp_path / "tiles").touch()
    with pytest.raises(SetupError, match="tiles: a tile cannot be written"):
        one(corrector(tmp_path, dem=[dem]), 2000)


def test_a_tile_key_names_the_box_that_holds_the_station():
    longitude, latitude = np.random.default_rng(0).uniform((-180, -90), (180, 90), (200, 2)).T
    for key, x, y in zip(tile_keys(longitude, latitude).tolist(), longitude, latitude, strict=True):
        west, east, south, north = box_of_tile(key)
        assert west <= x < east
        assert south <= y < north
