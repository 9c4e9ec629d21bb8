"""Every pair of columns that can be the positions, scored by whether it looks like a survey."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from pyproj import CRS

from isogal.base.arrays import Array
from isogal.datums.systems import System, parse_crs
from isogal.physics.units import PACKED_ANGLES
from isogal.project.presets import PRESETS
from isogal.project.source import COORDINATE_PAIRS, Source
from isogal.stages.ingest.headers import ColumnMap
from isogal.stages.ingest.numbers import unpack_angles
from isogal.tools.propose.options import NAMED, Position, factor_of, header_score
from isogal.tools.propose.table import Column, Table, middle, spread

_MOST_AXES = 16
_MOST_PAIRS = 12
_ABSENT = -8.0
_LIMITS = {"latitude": 90, "longitude": 360}
_ROLES = {
    "longitude": {"longitude": NAMED, "x": 3, "y": 0, "easting": 2, "latitude": -1},
    "latitude": {"latitude": NAMED, "y": 3, "x": 0, "northing": 2, "longitude": -1},
    # Surveyors in much of Europe call the northing x.
    "easting": {"easting": NAMED, "westing": NAMED, "x": 3.5, "y": 2.5, "longitude": -1},
    "northing": {"northing": NAMED, "southing": NAMED, "y": 3.5, "x": 2.5, "latitude": -1},
}
_PACKED_WORDS = {"DDMM.mm": "d*dmm_mm* d*dmm dm", "DDMMSS.ss": "d*dmmss* dms", "DD.MMSS": "d*d_mmss* dms"}
# Countries that lie wholly west of Greenwich, or south of the equator, but for islands.
_WESTERN = "AR BO BR CA CL CO CR CU DO EC GT GY HN HT IE IS JM MA MX NI PA PE PR PT PY SR SV US UY VE GL"
_SOUTHERN = "AO AQ AR AU BO BW CL LS MG MW MZ NA NZ PE PG PY SZ TZ UY ZA ZM ZW"


@dataclass(frozen=True)
class Axis:
    """One coordinate, read in one way."""

    columns: tuple[Column, ...]
    values: Array
    # How it is written. Both coordinates of a position are written alike.
    form: str
    step: float
    prior: float
    unit: str | float | None = None
    implied_decimals: int = 0

    @property
    def indices(self) -> tuple[int, ...]:
        return tuple(column.index for column in self.columns)

    @cached_property
    def extent(self) -> float:
        return spread(self.values)

    @cached_property
    def median(self) -> float:
        return middle(self.values)


def position_options(table: Table, source: Source, fixed: ColumnMap) -> list[Position]:
    """The likeliest pairs, each also with a flipped sign where it has none; and last the absence of positions."""
    crs = source.crs or table.reader.crs
    system = System.of(parse_crs(crs, "crs")) if crs else None
    given = {field: fixed[field] for pair in COORDINATE_PAIRS for field in pair if field in fixed}
    # A file's own coordinate system is that of its geometry, and says nothing of other columns.
    wants_degrees = system.geographic if system else not given or bool(given.keys() & set(_LIMITS))
    wants_map = not system.geographic if system else not given.keys() & set(_LIMITS)
    options = list(_geographic(table, source, given)) if wants_degrees else []
    if wants_map:
        maps = sorted(_projected(table, source, given, system), key=lambda option: -option.prior)
        options = [_with_twin(option, maps[:1]) if option.prior > -8 else option for option in options] + maps
    options = sorted(options, key=lambda option: -option.prior)[:_MOST_PAIRS]
    if not table.reader.placed.keys() & given.keys():
        options = [variant for option in options for variant in _signs(option, table, source)]
    return [*options, Position(prior=_ABSENT, caveat="no two columns look like the positions of a survey")]


def _geographic(table: Table, source: Source, given: ColumnMap) -> Iterator[Position]:
    longitudes, latitudes = (
        _likeliest(list(_angles(table, field, source, given.get(field, ())))) for field in ("longitude", "latitude")
    )
    for east in longitudes:
        for north in (axis for axis in latitudes if axis.form == east.form):
            if set(east.indices) & set(north.indices):
                continue
            headers = east.columns[0].header, north.columns[0].header
            is_named = bool(given) or (headers[0].role, headers[1].role) == ("longitude", "latitude")
            shape = _survey_score(east, north, abs(math.cos(math.radians(north.median))))
            prior = east.prior + north.prior + (min(shape, 0) / 2 + max(shape, 0) if is_named else shape)
            prior -= 6 * (headers[0].datum != headers[1].datum) + 2 * (north.extent > 25) + 2 * (east.extent > 70)
            # Of two datums in one file, the one that needs no shift is the better.
            prior -= 0.5 * (headers[0].datum not in (None, "EPSG:4326"))
            implied = east.implied_decimals
            keys = {"crs": headers[0].datum, "implied_decimals": implied and {"angle": implied}}
            is_swapped = headers[0].role == "latitude" or headers[1].role == "longitude"
            yield Position(
                columns={"longitude": east.indices, "latitude": north.indices},
                prior=prior,
                is_named=is_named,
                units={"angle": east.unit} if east.unit else {},
                keys={key: value for key, value in keys.items() if value},
                caveat="gravity fits only if the headers of longitude and latitude are swapped" if is_swapped else None,
                east=east.values,
                north=north.values,
                longitude=east.values,
                latitude=north.values,
                step=max(east.step, north.step),
            )


def _likeliest(axes: list[Axis]) -> list[Axis]:
    return sorted(axes, key=lambda axis: -axis.prior)[:_MOST_AXES]


def _survey_score(east: Axis, north: Axis, scale: float) -> float:
    """A survey is about as long as it is wide, and its coordinates are neighbours with as many digits."""
    ratio = (east.extent * scale + east.step) / (north.extent + north.step)
    digits = abs(math.log10(east.step / north.step))
    are_adjacent = min(abs(first - second) for first in east.indices for second in north.indices) == 1
    is_line = (east.extent == 0) != (north.extent == 0)
    return 1.5 * are_adjacent - 6 * is_line - 1.5 * math.log1p(math.log(ratio) ** 2) - min(2.5 * digits**0.7, 5.5)


def _angles(table: Table, field: str, source: Source, given: tuple[int, ...]) -> Iterator[Axis]:
    for column in (*table.numeric, *table.angles):
        named = NAMED if column.index in given else header_score(table, column, _ROLES[field])
        named -= 4 * column.looks_like_gravity
        for axis in _forms(table, column, field, source.unit_of(field)):
            if given in ((), axis.indices) and (np.abs(axis.values) <= _LIMITS[field]).sum() > 0.9 * len(column.finite):
                # A position to 0.01° is known to a kilometre only.
                coarseness = float(np.interp(math.log10(axis.step), (-4, -3, -2, -1, 0), (0, 1, 2.5, 5, 8)))
                yield replace(
                    axis, prior=axis.prior + named - coarseness / (1 + (named > 4)) - 0.01 * math.log10(axis.step)
                )


def _forms(table: Table, column: Column, field: str, declared: str | float | None) -> Iterator[Axis]:
    """The ways in which a column, alone or with those after it, can be an angle."""
    step = 10.0**-column.decimals
    if column.angle_of:
        if field in column.angle_of:
            yield Axis((column,), column.values, "text", 1e-5, 3.0 * (len(column.angle_of) == 1))
        return
    in_gon = "gon" if column.header.has("gon") else None
    unit = declared or in_gon or table.stated_unit(column, field)
    if unit not in (None, "deg", *PACKED_ANGLES):
        factor = factor_of(unit or 1, "angle")
        yield Axis((column,), column.values * factor, str(unit), step * abs(factor), 0, in_gon)
        return
    if unit not in PACKED_ANGLES:
        yield _with_hemisphere(table, Axis((column,), column.values, "degrees", step, 0), field)
        yield from (_with_hemisphere(table, axis, field) for axis in _in_parts(table, column))
    yield from (axis for axis in _packed(column) if unit not in PACKED_ANGLES or unit == axis.unit)
    if column.decimals == 0 and column.header.role == field and column.largest > 3600:
        yield from _with_implied_decimals(column)
        for digits in range(3, 8):
            factor = float(f"1e-{digits}")
            yield Axis((column,), column.values * factor, str(factor), factor, -4, factor)


def _packed(column: Column) -> Iterator[Axis]:
    step = 10.0**-column.decimals
    steps = {"DDMM.mm": step / 60, "DDMMSS.ss": step / 3600, "DD.MMSS": min(step, 1e-4) * 1e4 / 3600}
    told = [form for form, words in _PACKED_WORDS.items() if column.header.has(words)]
    for form in PACKED_ANGLES:
        degrees, malformed = unpack_angles(column.values, form)
        if malformed.sum() > len(column.finite) / 50 or (
            form == "DD.MMSS" and column.decimals < 4 - 2 * (form in told)
        ):
            continue
        packed = np.round(np.abs(column.finite) * (1e4 if form == "DD.MMSS" else 1), 6)
        places = [packed] if form == "DDMM.mm" else [packed, packed // 100]
        # Other numbers have digits under 60 with a chance of 0.6 each, provided that they pass a hundred at all.
        trials = sum(len(np.unique(place % 100 // 1)) for place in places if len(np.unique(place // 100)) > 1)
        evidence = min(-math.log(0.6) * trials, 9) - (4 if form == "DD.MMSS" else 7 if column.largest < 100 else 3)
        yield Axis((column,), degrees, form, steps[form], evidence + (4 if form in told else -3 * bool(told)), form)


def _with_implied_decimals(column: Column) -> Iterator[Axis]:
    """Packed angles whose decimal point is left out, as in 543025 for 54° 30.25′."""
    for digits in (1, 2, 3):
        for axis in _packed(replace(column, values=column.values / 10**digits)):
            if axis.unit != "DD.MMSS":
                step = 10.0**-digits / (60 if axis.unit == "DDMM.mm" else 3600)
                form = f"{axis.form} with {digits} decimals"
                yield replace(
                    axis, columns=(column,), form=form, step=step, prior=axis.prior - 2.5, implied_decimals=digits
                )


def _in_parts(table: Table, degrees: Column) -> Iterator[Axis]:
    """Whole degrees, followed by a column of minutes and perhaps one of seconds."""
    parts = [degrees]
    total = np.abs(degrees.values)
    for column in table.columns[degrees.index + 1 : degrees.index + 3]:
        is_part = column in table.numeric and column.finite.min() >= 0 and column.largest <= 60
        if parts[-1].decimals or not is_part or spread(degrees.values) > 40:
            return
        total = total + column.values / 60 ** len(parts)
        step = 10.0**-column.decimals / 60 ** len(parts)
        parts.append(column)
        prior = 3.0 if column.header.role == degrees.header.role or column.header.role is None else -5.0
        yield Axis(tuple(parts), np.copysign(total, degrees.values), f"{len(parts)} parts", step, prior)


def _with_hemisphere(table: Table, axis: Axis, field: str) -> Axis:
    """With the next column, if that holds N and S, or E and W."""
    after = table.columns[axis.indices[-1] + 1 : axis.indices[-1] + 2]
    letters = after[0].letters if after and not len(after[0].finite) else set()
    if not letters or not letters <= set("NSEW") or (axis.values < 0).any():
        return axis
    if not letters <= set("NS" if field == "latitude" else "EW"):
        return replace(axis, prior=-12)
    is_negative = np.isin(after[0].cells.to_numpy(False), list("SWsw"))
    values = np.where(is_negative, -axis.values, axis.values)
    return replace(axis, columns=(*axis.columns, after[0]), values=values, prior=axis.prior + 3)


def _signs(option: Position, table: Table, source: Source) -> list[Position]:
    """Old files count longitude westward, or latitude southward. Gravity cannot tell, but a header or a DEM can."""
    variants = [option]
    for field, odds, words, countries in (
        ("longitude", 8, "w west* lonw* longw* oeste ouest nad", _WESTERN),
        ("latitude", 10, "s south* sur sul sud", _SOUTHERN),
    ):
        values = getattr(option, field)
        if field not in option.columns or source.unit_of(field) or (values < 0).any() or middle(values) > 180:
            continue
        columns = [table.columns[index] for index in option.columns[field]]
        if columns[0].angle_of == (field,) or not len(columns[-1].finite):
            continue
        is_told = columns[0].header.has(words) or source.country.upper() in countries.split()
        variants = [
            changed
            for variant in variants
            for changed in (
                replace(variant, prior=variant.prior - 8 * is_told),
                replace(_flipped(variant, field), prior=variant.prior - odds * (not is_told)),
            )
        ]
    return variants


def _flipped(option: Position, field: str) -> Position:
    unit = option.units.get("angle", 1)
    values = -getattr(option, field)
    if field == "longitude":
        option = replace(option, east=values, longitude=values)
    else:
        option = replace(option, north=values, latitude=values)
    if unit in PACKED_ANGLES:
        return replace(option, caveat=f"{field} seems to lack its minus sign, which a packed angle needs in the file")
    return replace(option, units=option.units | {field: -factor_of(unit, "angle")})


def _projected(table: Table, source: Source, given: ColumnMap, system: System | None) -> Iterator[Position]:
    axes = []
    for field, opposite in (("easting", "westing"), ("northing", "southing")):
        columns = given.get(field, given.get(opposite))
        scores = {column: NAMED if columns else header_score(table, column, _ROLES[field]) for column in table.numeric}
        axes.append(
            [
                Axis((column,), column.values, "map", 10.0**-column.decimals, score + _map_score(column))
                for column, score in scores.items()
                if (columns == (column.index,) if columns else score > 0 or 1e4 < column.largest < 7e7)
            ]
        )
    for east in _likeliest(axes[0]):
        for north in (axis for axis in _likeliest(axes[1]) if axis.indices != east.indices):
            roles = east.columns[0].header.role, north.columns[0].header.role
            is_turned = "westing" in given or roles == ("westing", "southing")
            # Nearly every projection with northings in the millions keeps its eastings under a million.
            is_usual = 1e5 < abs(east.median) < 1e6 < abs(north.median)
            option = Position(
                columns=dict(zip(COORDINATE_PAIRS[1 + is_turned], (east.indices, north.indices), strict=True)),
                prior=east.prior + north.prior + _survey_score(east, north, 1) + 6 * is_usual - 5,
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


def _with_twin(option: Position, maps: list[Position]) -> Position:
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
