"""Synthetic rasters and projects for the terrain tests."""

import numpy as np
import pyarrow as pa
import rasterio
from affine import Affine

from isogal.base.arrays import with_flags
from isogal.columns import HOMOGENIZED, conform
from isogal.project import Project
from isogal.stages.correct.corrector import Corrector


def write_raster(path, values, west, north, step, crs="EPSG:4326", nodata=None, **tags):
    """A GeoTIFF whose first pixel has its centre at (west, north)."""
    values = np.asarray(values)
    values = values.astype("float32") if values.dtype.itemsize == 8 else values
    transform = Affine(step, 0, west - step / 2, 0, -step, north + step / 2)
    shape = {"height": values.shape[0], "width": values.shape[1], "count": 1, "dtype": values.dtype}
    with rasterio.open(path, "w", "GTiff", **shape, crs=crs, transform=transform, nodata=nodata) as dataset:
        dataset.update_tags(**tags)
        dataset.write(values, 1)
    return str(path)


def flat(path, height, centre=(10, 35), reach=200e3, step=0.05):
    """A plateau that reaches at least `reach` metres from the centre."""
    rows = int(np.ceil(reach / 111e3 / step))
    columns = int(np.ceil(1.02 * rows / np.cos(np.radians(centre[1]))))
    values = np.full((2 * rows + 1, 2 * columns + 1), height)
    return write_raster(path, values, centre[0] - columns * step, centre[1] + rows * step, step)


def mountains(shape, pixel, slope, seed, base=2000.0):
    """Fractal terrain with this mean slope in degrees, for pixels of this size in metres."""
    random = np.random.default_rng(seed)
    frequency = np.hypot(np.fft.fftfreq(shape[0], pixel)[:, None], np.fft.rfftfreq(shape[1], pixel))
    spectrum = np.fft.rfft2(random.normal(size=shape)) / (frequency**2 + (1 / 6000) ** 2)
    values = np.fft.irfft2(spectrum, shape)
    values -= values.mean()
    steepness = np.hypot(*np.gradient(values, pixel)).mean()
    return base + values * np.tan(np.radians(slope)) / steepness


def corrector(store, heights="physical", reduction=None, **keys):
    source = {"name": "test", "country": "XX", "path": "unused.csv", "crs": "EPSG:4326"}
    keys["dem"] = [entry if isinstance(entry, dict) else {"path": entry} for entry in keys["dem"]]
    settings = {"heights": heights, **(reduction or {})}
    project = Project.model_validate({"name": "test", "source": [source], "reduction": settings, **keys})
    return Corrector(project, store / "tiles")


def stations(longitude, latitude, height, kind="land", geoid=0.0):
    longitude, latitude, height = np.broadcast_arrays(*(np.atleast_1d(v) * 1.0 for v in (longitude, latitude, height)))
    columns = {"longitude": longitude, "latitude": latitude, "physical_height": height}
    columns |= {"ellipsoidal_height": height + geoid, "gravity": height * 0 + 979500, "kind": [kind] * len(height)}
    return conform(with_flags(pa.table(columns), {}), HOMOGENIZED)


def one(correct, height, kind="land", place=(10.003, 35.002), geoid=0.0):
    """The corrected row of a single station."""
    return correct.correct(stations(*place, height, kind, geoid)).to_pylist()[0]
