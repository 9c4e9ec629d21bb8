"""Geodetic text grids: GRAVSOFT, ICGEM .gdf and ISG. Each is parsed once, into the cache."""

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
from isogal.rasters.file import Meaning, RasterFile, TextGrid, to_floats, transform_of_centres
from isogal.rasters.icgem import read_icgem_header
from isogal.rasters.isg import is_isg, parse_isg

_GRAVSOFT_UNKNOWN = 9999


@dataclass(frozen=True)
class TextFile(RasterFile):
    def read_stored(self, rows: slice, columns: slice) -> Array:
        return to_floats(np.load(_parsed(self.location).with_suffix(".npy"), mmap_mode="r")[rows, columns])


def is_text_grid(head: bytes) -> bool:
    return is_isg(head) or _is_icgem(head) or _gravsoft_shape(head.split()[:6]) is not None


def _is_icgem(head: bytes) -> bool:
    return b"end_of_head" in head and b"grid_format" in head


def describe(location: str) -> TextFile:
    header = json.loads(_parsed(location).read_text())
    rows, columns = header["shape"]
    transform = transform_of_centres(*header["centres"])
    crs, unit = header["crs"], header["unit"]
    meaning = Meaning(header["quantity"])
    return TextFile(location, content_hash(location), (rows, columns), transform, crs, unit, meaning=meaning)


def _parsed(location: str) -> Path:
    """The path of the cached header. The values lie beside it."""
    header = cache_folder() / "grids" / f"{digest(content_hash(location), code_digest('rasters'))}.json"
    if not (header.exists() and header.with_suffix(".npy").exists()):
        with localize(location).open("rb") as file:
            head = file.read(16384)
            file.seek(0)
            parse = parse_isg if is_isg(head) else _parse_icgem if _is_icgem(head) else _parse_gravsoft
            fields = parse(location, file)._asdict()
        values = fields.pop("values")
        with atomic_write(header.with_suffix(".npy")) as draft:
            np.save(draft, values)
        with atomic_write(header) as draft:
            draft.write_text(json.dumps({"shape": values.shape, **fields}))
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


def _parse_gravsoft(location: str, file: BinaryIO) -> TextGrid:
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
    return TextGrid(values, [west, north, (east - west) / (columns - 1), (north - south) / (rows - 1)])


def _parse_icgem(location: str, file: BinaryIO) -> TextGrid:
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
    centres = [longitude.min(), latitude.max(), *steps]
    return TextGrid(north_up, centres, header.get("unit"), header.get("functional", ""))
