"""The compiled sampling of grids of points, against SciPy's bilinear interpolation."""

import numpy as np
import pytest
import rasterio
from affine import Affine
from scipy.interpolate import RegularGridInterpolator

from isogal.rasters import open_mosaics
from isogal.terrain.height_raster import height_rasters
from isogal.terrain.pyramid import Box
from isogal.terrain.sampling import GridPoints, Patch

PIXEL, SIZE = 0.01, 40


@pytest.mark.parametrize("count", [7, 8, 11], ids=["under a vector", "one vector", "vectors overlap"])
@pytest.mark.parametrize("north_up", [True, False], ids=["north up", "south up"])
@pytest.mark.parametrize(("west", "turn"), [(11, 0), (179.8, 0), (179.8, -360), (250, -360)])
def test_grids_of_points_match_bilinear_interpolation_with_voids_and_edges(tmp_path, west, turn, north_up, count):
    random = np.random.default_rng(5)
    heights = random.uniform(-600, 3000, (SIZE, SIZE)).astype("float32")
    heights[random.random(heights.shape) < 0.02] = np.nan
    transform = Affine(PIXEL, 0, west, 0, -PIXEL if north_up else PIXEL, 46)
    layout = {"width": SIZE, "height": SIZE, "count": 1, "dtype": "float32", "crs": "EPSG:4326"}
    with rasterio.open(tmp_path / "dem.tif", "w", transform=transform, **layout) as file:
        file.write(heights, 1)
    centres = np.arange(SIZE) + 0.5
    surface = RegularGridInterpolator((46 + transform.e * centres, west + PIXEL * centres), heights, bounds_error=False)

    # Some stations have many points in a pixel, some skip pixels, and some reach past the edges.
    starts, spreads = random.uniform(-5, SIZE, (2, 200, 1)), random.choice([0.5, 3, 50], (2, 200, 1))
    columns, rows = starts + spreads * random.random((2, 200, count))
    longitudes, latitudes = np.sort(west + PIXEL * columns), np.sort(46 + transform.e * rows)
    expected = surface((latitudes[:, :, None], longitudes[:, None, :]))
    whole = ~np.isnan(expected).any(axis=(1, 2))
    assert 20 < whole.sum() < 180

    (relief,) = height_rasters(open_mosaics(tmp_path / "dem.tif"))
    patch = Patch(Box(longitudes.min() + turn, longitudes.max() + turn, latitudes.min(), latitudes.max()), relief.level)
    for station in range(len(expected)):
        points = GridPoints(patch, longitudes[[station]] + turn, latitudes[[station]])
        for filled in (points.fill(relief), points.fill(relief, points.blank())):
            np.testing.assert_allclose(filled.values[0], expected[station], rtol=0, atol=1e-3)
            assert (filled.complete, filled.positive) == (whole[station], (expected[station] > 0).all())
    points = GridPoints(patch, longitudes + turn, latitudes)
    values = points.blank()
    values[:, 0, 0] = expected[:, 0, 0] = -7
    points.fill(relief, values)
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-3)
