"""Every way in which columns can be one coordinate, and whether two such make a survey."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isogal.base.arrays import Array
from isogal.physics.units import PACKED_ANGLES
from isogal.project.source import Source
from isogal.stages.ingest.numbers import unpack_angles
from isogal.tools.propose.options import NAMED, factor_of, header_score
from isogal.tools.propose.table import Column, Table, middle, spread

_MOST_AXES = 16
LIMITS = {"latitude": 90, "longitude": 360}
ROLES = {
    "longitude": {"longitude": NAMED, "x": 3, "y": 0, "easting": 2, "latitude": -1},
    "latitude": {"latitude": NAMED, "y": 3, "x": 0, "northing": 2, "longitude": -1},
    # Surveyors in much of Europe call the northing x.
    "easting": {"easting": NAMED, "westing": NAMED, "x": 3.5, "y": 2.5, "longitude": -1},
    "northing": {"northing": NAMED, "southing": NAMED, "y": 3.5, "x": 2.5, "latitude": -1},
}
_PACKED_WORDS = {"DDMM.mm": "d*dmm_mm* d*dmm dm", "DDMMSS.ss": "d*dmmss* dms", "DD.MMSS": "d*d_mmss* dms"}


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


def likeliest(axes: list[Axis]) -> list[Axis]:
    return sorted(axes, key=lambda axis: -axis.prior)[:_MOST_AXES]


def survey_score(east: Axis, north: Axis, scale: float) -> float:
    """A survey is about as long as it is wide, and its coordinates are neighbours with as many digits."""
    ratio = (east.extent * scale + east.step) / (north.extent + north.step)
    digits = abs(math.log10(east.step / north.step))
    are_adjacent = min(abs(first - second) for first in east.indices for second in north.indices) == 1
    is_line = (east.extent == 0) != (north.extent == 0)
    return 1.5 * are_adjacent - 6 * is_line - 1.5 * math.log1p(math.log(ratio) ** 2) - min(2.5 * digits**0.7, 5.5)


def angle_axes(table: Table, field: str, source: Source, given: tuple[int, ...]) -> Iterator[Axis]:
    for column in (*table.numeric, *table.angles):
        named = NAMED if column.index in given else header_score(table, column, ROLES[field])
        named -= 4 * column.looks_like_gravity
        forms = _forms(table, column, field, source.unit_of(field))
        for axis in (signed for form in forms for signed in _with_hemisphere(table, form, field, given)):
            if given in ((), axis.indices) and (np.abs(axis.values) <= LIMITS[field]).sum() > 0.9 * len(column.finite):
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
    if unit is None and column.decimals > 5 and column.largest < 2 * math.pi:
        radian = round(math.degrees(1), 10)
        yield Axis((column,), column.values * radian, "radians", step * radian, -4, radian)
    if unit not in PACKED_ANGLES:
        yield Axis((column,), column.values, "degrees", step, 0)
        yield from _in_parts(table, column)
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


def _with_hemisphere(table: Table, axis: Axis, field: str, given: tuple[int, ...]) -> Iterator[Axis]:
    """An axis without signs, joined with a column that holds N and S, or E and W."""
    own = table.hemisphere_columns[field]
    other = table.hemisphere_columns["longitude" if field == "latitude" else "latitude"]
    if not (own or other) or axis.columns[0].angle_of == (field,) or (axis.values < 0).any():
        yield axis
        return
    following = axis.indices[-1] + 1
    is_followed_by_other = any(column.index == following for column in other)
    if not own:
        yield replace(axis, prior=-12) if is_followed_by_other else axis
        return
    letters = min(own, key=lambda column: (column.index != following, abs(column.index - axis.indices[0])))
    is_negative = np.isin(letters.cells.to_numpy(False), list("SWsw"))
    is_beside = letters.index in (following, axis.indices[0] - 1)
    # One such column on its own, elsewhere than right after the angle, may hold a code of another meaning.
    is_sure = letters.index == following or bool(other)
    if not is_sure or (given == axis.indices and not is_negative.any()):
        yield axis
    if is_sure or is_negative.any():
        yield replace(
            axis,
            columns=(*axis.columns, letters),
            values=np.where(is_negative, -axis.values, axis.values),
            prior=axis.prior + 3 * (is_sure and is_beside) - 3 * is_followed_by_other,
        )
