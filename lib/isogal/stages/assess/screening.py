"""Tests that need no interpolation: height, a priori error, the user's lists, and thinning."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from isogal.base.arrays import Array, equals, floats
from isogal.base.errors import InputError
from isogal.base.progress import log
from isogal.physics.constants import METRES_PER_DEGREE
from isogal.project import Project
from isogal.project.lengths import CellSize, parse_spacing


def codes(stations: pa.Table, column: str) -> tuple[list[str], Array]:
    """The distinct texts of a column in sorted order, and each row's place among them."""
    texts = pc.fill_null(stations[column].cast(pa.string()), "")
    names = sorted(pc.unique(texts).to_pylist())
    return names, pc.index_in(texts, pa.array(names, pa.string())).to_numpy(zero_copy_only=False)


def screen(project: Project, stations: pa.Table, values: Array) -> dict[str, Array]:
    """For each flag, the stations that get it."""
    quality = project.quality
    _check_source_names(project)
    names, source = codes(stations, "source")
    own_limits = {entry.name: entry.max_height_residual for entry in project.source}
    limits = np.array([own_limits.get(name) or quality.max_height_residual for name in names])
    kept, dropped = _listed(stations, quality.keep, "keep"), _listed(stations, quality.drop, "drop")
    if (kept & dropped).any():
        name = stations["station_id"][int(np.argmax(kept & dropped))].as_py()
        raise InputError(f"quality.keep and quality.drop both list station {name!r}. Take it out of one.")
    return {
        "no_anomaly": ~np.isfinite(values),
        "off_dem": equals(stations, "kind", "land") & (np.abs(floats(stations, "height_residual")) > limits[source]),
        "large_sigma": floats(stations, "sigma") > (quality.max_sigma or np.inf),
        "validation": np.isin(source, [names.index(name) for name in quality.validation_sources if name in names]),
        "dropped": dropped,
        "kept": kept & np.isfinite(values),
    }


def _check_source_names(project: Project) -> None:
    known = [entry.name for entry in project.source]
    for key in ("reference_sources", "validation_sources"):
        for name in set(getattr(project.quality, key)) - set(known):
            raise InputError(f"quality.{key}: there is no source {name!r}. The project has {', '.join(known)}.")


def _listed(stations: pa.Table, names: tuple[str, ...], key: str) -> Array:
    """Which stations a list names. An unknown name gives a warning, and an ambiguous one an error."""
    if not names:
        return np.zeros(len(stations), bool)
    wanted = pa.array(names)
    ids = stations["station_id"]
    sources = stations["source"].cast(pa.string())
    qualified = pc.binary_join_element_wise(sources, ids, ":")
    found = pc.or_(pc.is_in(ids, wanted), pc.is_in(qualified, wanted))
    owners: dict[str, set[str]] = {name: set() for name in names}
    for source, station in zip(sources.filter(found).to_pylist(), ids.filter(found).to_pylist(), strict=True):
        for name in {station, f"{source}:{station}"} & owners.keys():
            owners[name].add(source)
    for name, holders in owners.items():
        if not holders:
            log.warning('quality.%s: there is no station %r. Write "id" or "source:id".', key, name)
        if len(holders) > 1:
            holding = ", ".join(sorted(holders))
            raise InputError(f'quality.{key}: {holding} each have a station {name!r}. Write "source:{name}".')
    return found.to_numpy(zero_copy_only=False)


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
