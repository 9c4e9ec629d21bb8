"""Whether a map can be made of these stations."""

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array, floats, has_flag
from isogal.base.errors import InputError
from isogal.physics.ellipsoid import cartesian, region_around
from isogal.project import Project
from isogal.project.lengths import parse_spacing
from isogal.stages.correct.checks.exclusions import screening_flags
from isogal.stages.correct.checks.moho import check_moho
from isogal.stages.correct.checks.settings import check_nodes
from isogal.terrain.pyramid import Box


def check_map(project: Project, stations: pa.Table) -> list[str]:
    """Raise for what would stop the assess or the grid stage, and return what the grid stage would warn of.

    A sample must hold every station that a list names.
    """
    incomplete = has_flag(stations, "incomplete_dem")
    excluded = {"incomplete_dem": incomplete} | screening_flags(project, stations)
    kept = excluded.pop("kept")
    usable = ~np.any(list(excluded.values()), axis=0) | (kept & ~incomplete)
    if not usable.any():
        causes = ", ".join(f"{rows.mean():.0%} {word}" for word, rows in excluded.items() if rows.any())
        raise InputError(f"No station is left to grid ({causes}). Mend what the warnings name, or widen [quality].")
    longitude, latitude = floats(stations, "longitude")[usable], floats(stations, "latitude")[usable]
    grid = project.grid
    if grid.region is None:
        if grid.spacing or grid.extra_spacings or grid.crs:
            check_nodes(project, region_around(longitude, latitude))
    elif not (project.fill_in or grid.neighbour_nodes or grid.max_distance == "none"):
        _check_region(project, grid.region, longitude, latitude)
    return check_moho(project, longitude, latitude)


def _check_region(project: Project, region: tuple[float, ...], longitude: Array, latitude: Array) -> None:
    def any_within(distance: float) -> bool:
        west, east, south, north = region
        box = Box(west, east + 360 * (east < west), south, north).widened(distance)
        across = (longitude - box.west) % 360 <= box.east - box.west
        return bool((across & (latitude >= box.south) & (latitude <= box.north)).any())

    if any_within(0):
        return
    limit = project.grid.max_distance
    cell = parse_spacing(project.grid.spacing).metres if project.grid.spacing else 0.0
    if not any_within(2 * cell + (_default_reach(longitude, latitude) if isinstance(limit, str) else limit)):
        remedy = "Write it as [west, east, south, north], or raise grid.max_distance"
        raise InputError(f"grid.region: no node of {region} is near a station. {remedy}.")


def _default_reach(longitude: Array, latitude: Array) -> float:
    # The kriging kernels are slow to load, and nearly every region holds a station.
    from isogal.interpolation.sites import Sites
    from isogal.interpolation.station_spacing import StationSpacing

    sites = Sites(cartesian(longitude, latitude), 0.0)
    sites.load(np.zeros(len(longitude)), np.zeros(len(longitude)))
    return StationSpacing.of(sites).reach()
