"""Where stations would lie if their coordinates meant something else."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from pyproj import CRS, Transformer
from pyproj.aoi import AreaOfInterest
from pyproj.database import query_crs_info
from pyproj.enums import PJType
from pyproj.exceptions import ProjError

from isogal.base.arrays import Array
from isogal.base.progress import logging_failure
from isogal.physics.constants import METRES_PER_DEGREE
from isogal.physics.ellipsoid import wrap_longitude

# In metres. Old datums lie up to about this far from a global one.
_SHIFTS = (-450, -300, -200, -130, -65, 0, 65, 130, 200, 300, 450)
# Systems are tried whose area comes within this many degrees of the stations.
_NEARBY = 4.0
_MOST_SYSTEMS = 250


class Places(NamedTuple):
    advice: str
    longitude: Array
    latitude: Array


def other_places(longitude: Array, latitude: Array, crs: str | None, frame: str) -> Iterator[Places]:
    """The stations after a datum shift; and with other signs or order, or in the other map systems of the region."""
    for east, north in product(_SHIFTS, _SHIFTS):
        advice = f"the stations fit the DEM {east:+d} m east and {north:+d} m north; mend `crs` or `operation`"
        across = east / METRES_PER_DEGREE / np.cos(np.radians(latitude))
        yield Places(advice, longitude + across, latitude + north / METRES_PER_DEGREE)
    if crs and CRS(crs).is_projected:
        yield from _in_other_systems(longitude, latitude, crs, frame)
        return
    yield Places("longitude looks positive westward; declare units = { longitude = -1 }", -longitude, latitude)
    yield Places("latitude looks positive southward; declare units = { latitude = -1 }", longitude, -latitude)
    if np.abs(longitude).max() <= 90:
        yield Places("longitude and latitude look swapped; exchange them in `columns`", latitude, longitude)


def _in_other_systems(longitude: Array, latitude: Array, crs: str, frame: str) -> Iterator[Places]:
    delivered = Transformer.from_crs(frame, crs, always_xy=True).transform(longitude, latitude)
    east, north = float(np.median(longitude)), float(np.median(latitude))
    west_edge, east_edge = wrap_longitude([east - _NEARBY, east + _NEARBY])
    region = AreaOfInterest(west_edge, max(north - _NEARBY, -90), east_edge, min(north + _NEARBY, 90))
    systems = query_crs_info("EPSG", PJType.PROJECTED_CRS, region)

    def distance(area: tuple[float, ...]) -> float:
        return abs(float(wrap_longitude((area[0] + area[2]) / 2 - east))) + abs((area[1] + area[3]) / 2 - north)

    for system in sorted(systems, key=lambda one: distance(one.area_of_use.bounds))[:_MOST_SYSTEMS]:  # type: ignore[union-attr]
        with logging_failure(f"trying EPSG:{system.code}", ProjError):
            moved = Transformer.from_crs(f"EPSG:{system.code}", frame, always_xy=True).transform(*delivered)
            if np.isfinite(moved).all():
                yield Places(f'the coordinates fit {system.name}; try crs = "EPSG:{system.code}"', *moved)
