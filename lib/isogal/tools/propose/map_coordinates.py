"""Every pair of columns that can be map coordinates, in a known system or not."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from pyproj import CRS

from isogal.base.arrays import Array
from isogal.datums.systems import System
from isogal.project.presets import PRESETS
from isogal.project.source import COORDINATE_PAIRS, Source
from isogal.stages.ingest.headers import ColumnMap
from isogal.tools.propose.axes import ROLES, Axis, likeliest, survey_score
from isogal.tools.propose.options import NAMED, Position, header_score
from isogal.tools.propose.table import Column, Table, middle


def map_options(table: Table, source: Source, given: ColumnMap, system: System | None) -> Iterator[Position]:
    axes = []
    for field, opposite in (("easting", "westing"), ("northing", "southing")):
        columns = given.get(field, given.get(opposite))
        scores = {column: NAMED if columns else header_score(table, column, ROLES[field]) for column in table.numeric}
        axes.append(
            [
                Axis((column,), column.values, "map", 10.0**-column.decimals, score + _map_score(column))
                for column, score in scores.items()
                if (columns == (column.index,) if columns else score > 0 or 1e4 < column.largest < 7e7)
            ]
        )
    for east in likeliest(axes[0]):
        for north in (axis for axis in likeliest(axes[1]) if axis.indices != east.indices):
            roles = east.columns[0].header.role, north.columns[0].header.role
            is_turned = "westing" in given or roles == ("westing", "southing")
            # Nearly every projection with northings in the millions keeps its eastings under a million.
            is_usual = 1e5 < abs(east.median) < 1e6 < abs(north.median)
            option = Position(
                columns=dict(zip(COORDINATE_PAIRS[1 + is_turned], (east.indices, north.indices), strict=True)),
                prior=east.prior + north.prior + survey_score(east, north, 1) + 7.5 * is_usual - 5,
                is_named=bool(given) or roles in COORDINATE_PAIRS,
                east=-east.values if is_turned else east.values,
                north=-north.values if is_turned else north.values,
                step=max(east.step, north.step),
            )
            if system is None:
                in_preset = bool(presets_holding(option, source.country))
                latitudes = _latitudes_in_utm(east.values, north.values) if is_usual or option.is_named else ()
                yield replace(option, prior=option.prior + 6 * in_preset, latitudes_in_utm=latitudes)
            elif placed := located(option, system):
                yield replace(placed, prior=option.prior + 5)
            elif given or option.is_named:
                yield replace(option, caveat=f"the coordinates lie outside {system.name}")


def _latitudes_in_utm(east: Array, north: Array) -> tuple[Array, ...]:
    """They are the same in every zone."""
    if not (1e5 < middle(east) < 1e6 and 0 < middle(north) < 1e7):
        return ()
    systems = map(_system, ("EPSG:32631", "EPSG:32731"))
    latitudes = (system.roughly(*system.on_datum(east, north))[1] for system in systems)
    return tuple(np.where(np.isfinite(values), values, np.nan) for values in latitudes)


def with_twin(option: Position, maps: list[Position]) -> Position:
    """Degrees are surer if two other columns hold the same points in metres."""
    for other in (other for other in maps if not other.indices & option.indices):
        east, north, longitude, latitude = map(np.asarray, (other.east, other.north, option.east, option.north))
        known = np.isfinite(east + north + longitude + latitude)
        if known.sum() > 4:
            on_map = (east + 1j * north)[known]
            on_globe = 111_200 * (longitude * np.cos(np.radians(middle(latitude))) + 1j * latitude)[known]
            on_map, on_globe = on_map - on_map.mean(), on_globe - on_globe.mean()
            if middle(np.abs(on_map - on_globe)) < 0.1 * middle(np.abs(on_map)):
                return replace(option, prior=option.prior + 6)
    return option


def _map_score(column: Column) -> float:
    return -4.0 * column.looks_like_gravity - 2.0 * column.is_serial - 3.0 * (column.largest < 1e4)


def located(option: Position, system: System) -> Position | None:
    """Map coordinates with their longitude and latitude, if they can be of this system."""
    assert option.east is not None and option.north is not None
    first, second = system.on_datum(option.east, option.north)
    holds = system.holds_on_datum(option.east, option.north, first, second)
    if holds.sum() < 0.8 * np.isfinite(option.east + option.north).sum():
        return None
    longitude, latitude = (np.where(holds, values, np.nan) for values in system.roughly(first, second))
    return replace(option, longitude=longitude, latitude=latitude)


@cache
def _system(crs: str) -> System:
    return System.of(CRS(crs))


def presets_holding(option: Position, country: str | None = None) -> dict[str, Position]:
    """The projected presets, of one country or of all, in whose area these map coordinates lie."""
    found = {}
    for name, preset in PRESETS.items():
        if country in (None, preset.country) and not (system := _system(preset.crs)).geographic:
            placed = located(option, system)
            if placed and system.area.holds(np.asarray(placed.longitude), np.asarray(placed.latitude)).mean() > 0.8:
                found[name] = placed
    return found
