"""Tests that need no interpolation: height, a priori error, the user's lists, and thinning."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from isogal.base.arrays import Array, floats
from isogal.physics.constants import METRES_PER_DEGREE
from isogal.project import Project
from isogal.project.lengths import CellSize, parse_spacing
from isogal.stages.correct.checks.exclusions import screening_flags


def codes(stations: pa.Table, column: str) -> tuple[list[str], Array]:
    """The distinct texts of a column in sorted order, and each row's place among them."""
    texts = pc.fill_null(stations[column].cast(pa.string()), "")
    names = sorted(pc.unique(texts).to_pylist())
    return names, pc.index_in(texts, pa.array(names, pa.string())).to_numpy(zero_copy_only=False)


def file_numbers(stations: pa.Table) -> Array:
    """A number for each row that differs between sources, and between the files of a source."""
    files, file = codes(stations, "file")
    return codes(stations, "source")[1].astype(np.int64) * len(files) + file


def screen(project: Project, stations: pa.Table, values: Array) -> dict[str, Array]:
    """For each flag, the stations that get it."""
    flags = screening_flags(project, stations)
    return {"no_anomaly": ~np.isfinite(values)} | flags | {"kept": flags["kept"] & np.isfinite(values)}


def cells(longitude: Array, latitude: Array, size: CellSize) -> tuple[Array, Array]:
    """The number of each station's cell, and its squared distance from the cell's centre in sides."""
    across, along = (side.metres / METRES_PER_DEGREE for side in size)
    north = latitude / along
    middle = np.clip((np.floor(north) + 0.5) * along, -90, 90)
    east = longitude / across * (1.0 if size.is_angle else np.cos(np.radians(middle)))
    number = np.floor(north).astype(np.int64) * 2**32 + np.floor(east).astype(np.int64)
    return number, (north % 1 - 0.5) ** 2 + (east % 1 - 0.5) ** 2


def thinned(stations: pa.Table, candidates: Array, kept: Array, cell_size: str) -> Array:
    """All but the best candidate of each cell: the kept, then the smallest sigma, then the nearest to the centre."""
    rows = candidates
    longitude, latitude = floats(stations, "longitude")[rows], floats(stations, "latitude")[rows]
    cell, off_centre = cells(longitude, latitude, parse_spacing(cell_size))
    order = np.lexsort([off_centre, np.nan_to_num(floats(stations, "sigma")[rows], nan=np.inf), ~kept[rows], cell])
    result = np.zeros(len(stations), bool)
    result[rows[order[1:]]] = np.diff(cell[order]) == 0
    return result & ~kept
