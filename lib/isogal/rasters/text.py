"""Geodetic text grids that GDAL lacks: GRAVSOFT and ICGEM .gdf. Each is parsed once, into the cache."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.base.files import atomic_write, cache_folder, localize
from isogal.base.staleness import code_digest, content_hash, digest
from isogal.rasters.file import RasterFile, transform_of_centres
from isogal.rasters.icgem import read_icgem_header

_GRAVSOFT_UNKNOWN = 9999


@dataclass(frozen=True)
class TextFile(RasterFile):
    def read_stored(self, rows: slice, columns: slice) -> Array:
        return np.array(np.load(_parsed(self.location).with_suffix(".npy"), mmap_mode="r")[rows, columns])


def is_text_grid(head: bytes) -> bool:
    return (b"end_of_head" in head and b"grid_format" in head) or _gravsoft_shape(head.split()[:6]) is not None


def describe(location: str) -> TextFile:
    header = json.loads(_parsed(location).read_text())
    rows, columns = header["shape"]
    transform = transform_of_centres(*header["centres"])
    return TextFile(location, content_hash(location), (rows, columns), transform, None, header["unit"])


def _parsed(location: str) -> Path:
    """The path of the cached header. The values lie beside it."""
    header = cache_folder() / "grids" / f"{digest(content_hash(location), code_digest('rasters'))}.json"
    if not (header.exists() and header.with_suffix(".npy").exists()):
        with localize(location).open("rb") as file:
            icgem = b"end_of_head" in file.read(16384)
            file.seek(0)
            values, centres, unit = (_parse_icgem if icgem else _parse_gravsoft)(location, file)
        with atomic_write(header.with_suffix(".npy")) as draft:
            np.save(draft, values)
        with atomic_write(header) as draft:
            draft.write_text(json.dumps({"shape": values.shape, "centres": centres, "unit": unit}))
    return header


def _gravsoft_shape(label: Any) -> tuple[int, int] | None:
    try:
        south, north, west, east, step_north, step_east = map(float, label)
    except ValueError:
        return None
    if not (0 < step_north <= north - south < np.inf and 0 < step_east <= east - west < np.inf):
        return None
    return round((north - south) / step_north) + 1, round((east - west) / step_east) + 1


def _numbers(location: str, file: BinaryIO) -> Iterator[float]:
    for number, line in enumerate(file, 1):
        try:
            yield from map(float, line.decode("latin-1").split())
        except ValueError as error:
            raise InputError(f"{location}, line {number}: {error}. Mend the line.") from error


def _parse_gravsoft(location: str, file: BinaryIO) -> tuple[Array, list[float], None]:
    """South, north, west, east and the two steps; then rows from north to south. Further grids may follow."""
    numbers = _numbers(location, file)
    label = [next(numbers) for _ in range(6)]
    south, north, west, east = label[:4]
    rows, columns = _gravsoft_shape(label) or (0, 0)
    if max(abs(south), abs(north)) > 100:
        # A projected grid goes on with its ellipsoid and zone; the entry's `crs` says what they mean.
        next(numbers, None), next(numbers, None)
    try:
        values = np.fromiter(numbers, np.float64, rows * columns).reshape(rows, columns)
    except (ValueError, MemoryError) as error:
        raise InputError(
            f"{location}: its GRAVSOFT label promises {rows} × {columns} values, but the file ends early. Replace it."
        ) from error
    values[values >= _GRAVSOFT_UNKNOWN] = np.nan
    # The limits are printed to more digits than the steps.
    return values, [west, north, (east - west) / (columns - 1), (north - south) / (rows - 1)], None


def _parse_icgem(location: str, file: BinaryIO) -> tuple[Array, list[float], str | None]:
    header = read_icgem_header(file, location)[0]
    try:
        table = np.loadtxt(file, ndmin=2)
        rows, columns = int(header["latitude_parallels"]), int(header["longitude_parallels"])
        longitude, latitude, values = (table[:, index].reshape(rows, columns) for index in (0, 1, -1))
    except (KeyError, IndexError, ValueError) as error:
        raise InputError(f"{location}: not a whole ICGEM grid ({error}). Download it again.") from error
    values = np.where(values == float(header.get("gapvalue", "nan")), np.nan, values)
    steps = [np.ptp(longitude) / max(columns - 1, 1), np.ptp(latitude) / max(rows - 1, 1)]
    north_up = values if latitude[0, 0] > latitude[-1, 0] else values[::-1]
    return north_up, [longitude.min(), latitude.max(), *steps], header.get("unit")
