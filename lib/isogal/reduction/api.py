"""`isogal.reduce` and `isogal.mass_correction`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike
from pydantic import ValidationError

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.base.parallel import map_threads
from isogal.base.progress import log
from isogal.columns import REDUCED
from isogal.physics.constants import DENSITY_ROCK, STANDARD_RADIUS
from isogal.project import Project, load_project
from isogal.project.terrain import Dem, Reduction
from isogal.reduction.coverage import describe_gaps
from isogal.reduction.local import default_store, reduce_project
from isogal.terrain import Rock, TileStore, attraction, ground_of
from isogal.terrain.cells import tile_keys
from isogal.terrain.model import density_of, integration_of

Path = str | os.PathLike[str]


def reduce(project: Path | Project) -> pa.Table:
    """The stations of a project with their corrections and anomalies, in input order. Needs no Java.

    Rows that are no stations are counted in a warning. Units are degrees, metres and mGal.
    """
    stations, rejected = reduce_project(load_project(project))
    warn_of_rejected(rejected)
    return without_unused_columns(stations)


def warn_of_rejected(rejected: pa.Table) -> None:
    if len(rejected):
        first = rejected.slice(0, 1).to_pylist()[0]
        log.warning(
            "Rows rejected: %d. The first: %s, line %s: %s", len(rejected), *map(first.get, ("file", "line", "reason"))
        )


def without_unused_columns(stations: pa.Table) -> pa.Table:
    unused = [
        column.name for column in REDUCED if column.optional and stations[column.name].null_count == len(stations)
    ]
    return stations.drop_columns(unused)


def mass_correction(
    longitude: ArrayLike,
    latitude: ArrayLike,
    height: ArrayLike,
    dem: Path | Mapping[str, Any] | Sequence[Path | Mapping[str, Any]],
    density: float | Path = DENSITY_ROCK,
    *,
    radius: float = STANDARD_RADIUS,
    near_station: Literal["shift", "blend", "none"] = "shift",
    accuracy: Literal["default", "fine"] = "default",
) -> Array:
    """The downward attraction, in mGal, of the rock between height 0 and the DEM, on the curved Earth.

    `longitude` and `latitude` are WGS84 degrees, and `height` is in metres on the DEM's own datum.
    `dem` lists paths or globs, finest first; an item may be a dictionary with the keys of `[[dem]]`.
    `density` is in kg/m³, or the path of a raster. Use `near_station="none"` for aircraft, ships and tunnels.
    Where no DEM covers a station's `radius`, its result is NaN; if that is every station, InputError is raised.
    """
    entries = [dem] if isinstance(dem, str | os.PathLike | Mapping) else dem
    chosen = {"density": density, "radius": radius, "near_station": near_station, "accuracy": accuracy}
    try:
        settings = Reduction.model_validate(chosen)
        dems = [Dem.model_validate(entry if isinstance(entry, Mapping) else {"path": entry}) for entry in entries]
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"mass_correction, {first['loc'][0]} = {first['input']!r}: {first['msg']}.") from None
    if not dems:
        raise InputError("mass_correction, dem: the list is empty. Give the path of a DEM.")
    shape, places = _checked_places(longitude, latitude, height)
    known = np.isfinite(places).all(axis=0)
    result = np.full(len(places[0]), np.nan)
    result[known] = _rock_attraction(dems, settings, *(values[known] for values in places))
    return result.reshape(shape)


def _rock_attraction(dems: list[Dem], settings: Reduction, longitude: Array, latitude: Array, height: Array) -> Array:
    rock = Rock(ground_of(dems), **density_of(settings, "EPSG:4326"))
    store, integration = TileStore(default_store()), integration_of(settings)
    sheets = integration.sheets(rock, np.unique(tile_keys(longitude, latitude)))
    tasks = [(part, tile) for part, wanted in sheets for tile in store.missing(part, wanted)]
    map_threads(lambda task: store.build(*task), tasks)
    density = settings.constant_density
    pull = attraction(rock, store, integration, longitude, latitude, height, density=density, threads=None)
    if (lacking := np.isfinite(pull.gap)).any():
        message = describe_gaps(rock, store, integration, len(height), longitude[lacking], latitude[lacking])
        if lacking.all():
            raise InputError(message)
        log.warning("%s Their results are NaN.", message)
    return pull.total


def _checked_places(*coordinates: ArrayLike) -> tuple[tuple[int, ...], list[Array]]:
    try:
        arrays = np.broadcast_arrays(*(np.asarray(values, float) for values in coordinates))
    except ValueError as error:
        raise InputError(
            f"mass_correction: longitude, latitude and height must be numbers of one shape ({error})."
        ) from None
    if (np.abs(arrays[0]) > 360).any() or (np.abs(arrays[1]) > 90).any():
        raise InputError("mass_correction: longitude and latitude must be degrees. Are they swapped, or projected?")
    return arrays[0].shape, [values.ravel() for values in arrays]
