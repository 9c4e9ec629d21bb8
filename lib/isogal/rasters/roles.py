"""The one way to open a raster of lengths, such as a DEM, and the one way to open a geoid. Both give metres."""

from collections.abc import Iterable
from dataclasses import replace

from isogal.physics.units import FACTORS, unit_named
from isogal.rasters.mosaic import Mosaic
from isogal.rasters.opening import Patterns, open_mosaics


def open_lengths(
    patterns: Patterns,
    crs: str | None = None,
    variable: str | None = None,
    frame: str = "EPSG:4326",
    unit: str | None = None,
) -> list[Mosaic]:
    """Rasters of heights, depths or thicknesses. `unit` overrules the files' own."""
    return [
        replace(mosaic, scale=FACTORS["height"][unit_named(unit or mosaic.unit or "m", "height") or "m"])
        for mosaic in open_mosaics(patterns, crs, variable, frame)
    ]


def open_geoid(patterns: Iterable[str], frame: str) -> list[Mosaic]:
    """Geoid grids, in the order in which they are tried."""
    return [mosaic for pattern in patterns for mosaic in open_lengths(pattern, frame=frame)]
