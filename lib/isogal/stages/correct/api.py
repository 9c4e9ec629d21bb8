"""`isogal.mass_correction`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from isogal.base.array_arguments import as_places
from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.base.parallel import map_threads
from isogal.base.progress import log
from isogal.physics.constants import DENSITY_ROCK, STANDARD_RADIUS
from isogal.physics.gravity import interior_term
from isogal.project.terrain import Dem, Reduction
from isogal.public_data.names import fetched_around
from isogal.stages.correct.dem_gaps import describe_gaps
from isogal.stages.correct.local import default_store
from isogal.stages.correct.station_ground import local_density
from isogal.terrain import Rock, TileStore, attraction, open_topography
from isogal.terrain.from_project import density_of, integration_of
from isogal.terrain.pyramid import tile_keys

Path = str | os.PathLike[str]


def mass_correction(
    longitude: ArrayLike,
    latitude: ArrayLike,
    height: ArrayLike,
    dem: Path | Mapping[str, Any] | Sequence[Path | Mapping[str, Any]],
    density: float | Path = DENSITY_ROCK,
    *,
    radius: float = STANDARD_RADIUS,
    near_station: Literal["shift", "blend", "none"] | None = None,
    accuracy: Literal["default", "fine"] = "default",
) -> Array:
    """Compute the downward attraction of the rock between height 0 and a DEM, on the curved Earth.

    At a negative height z it includes 4πGρz, so that a plate gives 2πGρz on both sides of 0.

    Parameters
    ----------
    longitude, latitude : array
        WGS 84, in degrees.
    height : array
        In metres, on the DEM's own datum.
    dem : path, dict, or a list of them
        Paths, globs or names such as "public:copernicus-90", the finest first.
        A dictionary has the keys of `[[dem]]`.
    density : float or path
        In kg/m³, or a raster of it.
    radius : float
        The outer edge of the masses, in metres.
    near_station : {"shift", "blend", "none"}, optional
        How the DEM is moved to pass through each station. Use "none" for aircraft, ships and tunnels. By
        default a DEM with pixels up to 250 m is shifted, and a coarser one is blended over one pixel.
    accuracy : {"default", "fine"}
        "fine" sums about four times as many cells.

    Returns
    -------
    array
        In mGal. NaN where no DEM covers a station's radius; if that is every station, InputError is raised.

    Examples
    --------
    On top of a plateau 1,000 m high:

    >>> import isogal
    >>> isogal.mass_correction([10.0], [35.0], [1000], "plateau.tif").round(2)
    array([113.08])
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
    places = as_places("mass_correction, longitude, latitude and height", longitude, latitude, height)
    known = np.isfinite(places).all(axis=0)
    result = np.full(known.shape, np.nan)
    result[known] = _rock_attraction(dems, settings, *(values[known] for values in places))
    return result


def _rock_attraction(dems: list[Dem], settings: Reduction, longitude: Array, latitude: Array, height: Array) -> Array:
    dems = [fetched_around(dem, longitude, latitude, settings.radius) for dem in dems]
    # The stations' heights are on the DEM's own datum, whatever its file says that is.
    dems = [dem.model_copy(update={"heights": dem.heights or "physical"}) for dem in dems]
    rock = Rock(open_topography(dems), **density_of(settings, "EPSG:4326"))
    store = TileStore(default_store())
    integration = integration_of(settings)
    coarse_tiles = integration.coarse_tiles(rock, np.unique(tile_keys(longitude, latitude)))
    tasks = [(part, tile) for part, wanted in coarse_tiles for tile in store.missing(part, wanted)]
    map_threads(lambda task: store.build(*task), tasks)
    density = settings.constant_density
    rock_attraction = attraction(rock, store, integration, longitude, latitude, height, density=density, threads=None)
    if (lacking := np.isfinite(rock_attraction.gap)).any():
        message = describe_gaps(rock, store, integration, len(height), longitude[lacking], latitude[lacking])
        if lacking.all():
            raise InputError(message)
        log.warning("%s Their results are NaN.", message)
    return rock_attraction.total + interior_term(height, local_density(rock, density, longitude, latitude))
