"""How a source's stations fit the terrain."""

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array, equals, floats, has_flag, with_columns, with_flags
from isogal.project import Project
from isogal.project.source import Source
from isogal.stages.correct.checks.advice import HeightSample, likely_cause
from isogal.stages.correct.checks.coverage import at_rim, evenly, short_of_dem
from isogal.stages.correct.checks.exclusions import height_limit, off_dem, on_the_ground
from isogal.stages.correct.station_ground import ground_height, land_height
from isogal.stages.homogenize.source import SourceDescription
from isogal.terrain import Topography
from isogal.terrain.dry_ground import CLEARLY_BELOW_SEA, LOWEST_LAND

CHECKED_COLUMNS = (
    *("source", "station_id", "kind", "longitude", "latitude", "physical_height", "geoid_height"),
    *("gravity", "sigma", "height_residual", "flags"),
)
# Above this share of a source's stations off the DEM, a cause is looked for.
_USUAL_MISSES = 0.1
# In metres. A ship on a DEM that is higher is on land, whatever the DEM's resolution.
_HIGHEST_SHORE = 100.0
_SEA_FLOOR_STATIONS = 12


def with_ground(stations: pa.Table, topography: Topography, radius: float) -> pa.Table:
    """Homogenized stations with `height_residual`, and flagged `incomplete_dem` where that shows without correcting."""
    ground = ground_height(topography, stations)
    incomplete = np.isnan(ground) | short_of_dem(stations, topography, radius)
    stations = with_columns(stations, {"height_residual": floats(stations, "physical_height") - ground})
    return with_flags(stations, {"incomplete_dem": incomplete})


def source_warnings(
    project: Project, topography: Topography, source: Source, stations: pa.Table, description: SourceDescription
) -> list[str]:
    """Clauses about one source's stations, or a sample of them."""
    if not len(stations):
        return []
    residual = floats(stations, "height_residual")
    warnings = []
    if not topography.bathymetry:
        probed = stations.take(evenly(len(stations), _SEA_FLOOR_STATIONS))
        radius = project.reduction.radius
        if (at_rim(topography.reaching(radius).height_at, probed, radius) < LOWEST_LAND).any():
            warnings.append("the DEM has sea floor, which counts as dry land; list it under [[bathymetry]] too")
        elif equals(stations, "kind", "marine").any() or equals(stations, "kind", "seafloor").any():
            warnings.append("there are stations at sea, but no [[bathymetry]], so the water counts as rock")
    if drained := _count_in_basins(topography, stations):
        warnings.append(
            f"{drained:,} land stations stand below sea level where the bathymetry has sea; the ground is dry for "
            "them, but flooded for other stations and for the grid's nodes, so give [[bathymetry]] a `land_mask`"
        )
    if (ashore := equals(stations, "kind", "marine") & (residual < -_HIGHEST_SHORE)).any():
        warnings.append(f"{_share(ashore)} the stations are ships where the DEM is over {_HIGHEST_SHORE:g} m high")
    missing = off_dem(project, stations)
    limit = height_limit(project, source)
    compared = on_the_ground(stations) & np.isfinite(residual) & ~has_flag(stations, "height_from_dem")
    widespread = missing[compared].sum() > _USUAL_MISSES * compared.sum()
    sample = HeightSample.of(stations.filter(compared), topography, source, description, project.frame)
    cause = likely_cause(sample, limit, widespread)
    if missing.any():
        worst = np.abs(residual[missing]).max()
        count = f"{_share(missing)} the heights miss the DEM by over {limit:g} m, at worst by {worst:,.0f} m"
        warnings.append("; ".join(filter(None, [f"{count}, and are flagged off_dem", cause])))
    elif cause:
        warnings.append(cause)
    return warnings


def _count_in_basins(topography: Topography, stations: pa.Table) -> int:
    """The stations that are themselves the only evidence of a dry basin."""
    height = land_height(stations)
    height[height > CLEARLY_BELOW_SEA] = np.nan
    basins = topography.by_basin(floats(stations, "longitude"), floats(stations, "latitude"), height)
    return sum(len(rows) for _, rows in basins)


def _share(rows: Array) -> str:
    return "all of" if rows.all() else f"{100 * rows.mean():.3g}% of"
