"""Every column, unit and constant that can be observed gravity; and the anomalies that can stand in for it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import get_args

import numpy as np

from isogal.base.arrays import Array
from isogal.datums.recipes import on_ellipsoid
from isogal.physics.units import FACTORS
from isogal.project.datums import NormalGravity
from isogal.project.source import ANOMALIES, Source
from isogal.stages.homogenize.gravity import LARGEST_ANOMALY
from isogal.stages.ingest.headers import ColumnMap
from isogal.tools.propose.options import CONTRADICTED, NAMED, Gravity, Height, Position, factor_of, header_score
from isogal.tools.propose.table import Column, Table, middle, spread

# In mGal, from an aircraft over the equator to the poles.
_EARTH_GRAVITY = (974_000, 984_000)
# Few other numbers fall into so narrow a range by chance.
_IN_RANGE = 8.0
_UNITS: tuple[str | float, ...] = (*(unit for unit in FACTORS["gravity"] if unit != "µm/s²"), 0.01)
# What providers leave off. The others leave numbers that a meter or an anomaly gives too, so that a fit may be chance.
_SURE_CONSTANTS = {900_000: 1.0, 970_000: -1.0}
_CONSTANTS = _SURE_CONSTANTS | {980_000: -2.0} | dict.fromkeys((976_000, 977_000, 978_000, 979_000, 981_000), -4.0)
_ANOMALY_PRIORS = {"free_air_anomaly": 0.0, "simple_bouguer_anomaly": -1.5, "complete_bouguer_anomaly": -3.0}
_UNNAMED_ANOMALY = -6.0
_ABSENT = -8.0
_COMPUTED = -14.0
_OLD_FORMULAS = ("Helmert1901", "IGF1930")
UNSURE_CONSTANT = "gravity fits only with a constant added, and a meter's relative readings can do that by chance"


def gravity_options(table: Table, source: Source, fixed: ColumnMap) -> list[Gravity]:
    given = {field: fixed[field] for field in ("gravity", *ANOMALIES) if field in fixed}
    options: list[Gravity] = []
    for column in table.numeric:
        fields = [field for field, columns in given.items() if columns == (column.index,)]
        if "gravity" in fields or (not given and source.columns.get("gravity") is not False):
            options += _observed(table, column, source, is_given=bool(given))
        if "gravity" not in given and (fields or not given):
            options += _anomalies(table, column, source, fields)
    return [*options, Gravity(prior=_ABSENT, caveat="no column holds observed gravity or a named anomaly")]


def _observed(table: Table, column: Column, source: Source, is_given: bool) -> Iterator[Gravity]:
    header = column.header
    prior = NAMED if is_given else header_score(table, column, {"gravity": NAMED})
    is_named = is_given or header.role == "gravity"
    prior += 2 * (header.role is None and header.has("mgal"))
    # A base station's value is the same in every row.
    is_constant = len(column.finite) > 3 and spread(column.values) == 0
    prior -= (4 if is_named else 8) * is_constant + 5 * (column.is_serial and not is_named)
    declared = source.unit_of("gravity")
    stated = declared or table.stated_unit(column, "gravity")
    known_constant = source.gravity_constant or table.reader.gravity_constant
    option = Gravity(columns={"gravity": (column.index,)}, prior=prior, is_named=is_named)
    if header.has("potsdam") and "gravity_datum" not in source.model_fields_set:
        option = replace(option, prior=prior - 4, keys={"gravity_datum": "Potsdam"})
    units = [declared] if declared else [stated, *_UNITS] if stated else list(_UNITS)
    for unit in units:
        values = column.values * factor_of(unit, "gravity") + known_constant
        if _is_gravity(values):
            is_contradicted = bool(stated) and unit != stated
            yield replace(
                option,
                prior=option.prior + _IN_RANGE + CONTRADICTED / 3 * is_contradicted,
                units={} if unit == (stated or "mGal") else {"gravity": unit},
                caveat=f"the header says {stated}, but gravity fits as {unit}" if is_contradicted else None,
                milligal=values,
            )
            return
    if not known_constant:
        yield from _with_constants(option, column, stated)


def _with_constants(option: Gravity, column: Column, stated: str | float | None) -> Iterator[Gravity]:
    for constant, score in _CONSTANTS.items():
        is_told = any(str(constant * scale) in column.header.words.replace(" ", "") for scale in (1, 10))
        is_sure = is_told or constant in _SURE_CONSTANTS
        if not (is_told or option.is_named) and len(column.finite) < 8:
            continue
        for unit in (stated,) if stated else ("mGal", "gu", 0.01, "µGal") if is_sure else ("mGal",):
            values = column.values * factor_of(unit, "gravity") + constant
            if _is_gravity(values) and spread(values) < 6000:
                is_plain = unit == (stated or "mGal")
                yield replace(
                    option,
                    prior=option.prior + (_IN_RANGE if is_told else score) - 2 * (not is_plain),
                    units={} if is_plain else {"gravity": unit},
                    keys=option.keys | {"gravity_constant": constant},
                    caveat=None if is_told or (is_sure and (is_plain or constant == 900_000)) else UNSURE_CONSTANT,
                    milligal=values,
                )


def _is_gravity(values: Array) -> bool:
    return _EARTH_GRAVITY[0] < middle(values) < _EARTH_GRAVITY[1]


def _anomalies(table: Table, column: Column, source: Source, given: list[str]) -> Iterator[Gravity]:
    role = column.header.role
    named = given or ([role] if role in ANOMALIES else [])
    if named:
        fields, prior, caveat = named, 0.0, None
    elif role == "bouguer":
        fields, prior, caveat = list(ANOMALIES[1:]), 0.0, "the header does not say if terrain was corrected"
    elif role in (None, "anomaly", "gravity"):
        fields, prior = list(ANOMALIES), (_UNNAMED_ANOMALY if role is None else -1.0) - 4 * (column.decimals == 0)
        caveat = "no column holds observed gravity, and values alone do not tell which anomaly a column is"
    else:
        return
    for field in fields:
        values = column.values * factor_of(source.unit_of(field) or table.stated_unit(column, field) or 1, "gravity")
        if np.mean(np.abs(values) >= LARGEST_ANOMALY) < 0.02:
            yield Gravity(
                columns={field: (column.index,)},
                prior=prior + _ANOMALY_PRIORS[field] + 2 * np.log(column.filled),
                is_named=bool(named),
                caveat=caveat,
                milligal=values,
            )


def mark_computed(
    options: list[Gravity], positions: list[Position], heights: list[Height], rows: Array
) -> list[Gravity]:
    """Normal gravity fits better than any measurement, and is known by that: nothing is left when it is taken off."""
    levels = np.array([np.zeros(len(rows)), *(height.metres[rows] for height in heights)])
    tested = [option for option in options if option.is_observed and option.caveat != UNSURE_CONSTANT]
    latitudes = list({id(one.latitude): one for one in positions if one.latitude is not None}.values())
    absolute = {index for option in tested if "gravity_constant" not in option.keys for index in option.indices}
    maps = [one for one in positions if one.east is not None and one.latitude is None and not one.indices & absolute]
    latitudes += [replace(one, latitude=values) for one in maps[:2] for values in one.latitudes_in_utm]
    formulas = [_formulas(position, rows) for position in latitudes]
    marked = []
    for option in options:
        if option in tested and len(rows) > 2:
            reduced = np.asarray(option.milligal)[rows] + 0.3086 * levels
            is_computed = any(
                _is_formula(reduced, formula, levels, position)
                for position, formula in zip(latitudes, formulas, strict=True)
                if not position.indices & option.indices
            )
            # Smoothness alone is weak evidence, and only serves to choose between columns.
            may_be_smooth = len(absolute) > 1 or not option.is_named
            if is_computed or (may_be_smooth and maps and _is_smooth(reduced, levels, maps[0], rows)):
                caveat = None if option.is_named else "the column is normal gravity, and no measurement"
                option = replace(option, prior=option.prior + _COMPUTED + 6 * option.is_named, caveat=caveat)
        marked.append(option)
    return marked


def _formulas(position: Position, rows: Array) -> Array:
    return np.array([on_ellipsoid(name, np.asarray(position.latitude)[rows]) for name in get_args(NormalGravity)])


def _is_formula(reduced: Array, formulas: Array, levels: Array, position: Position) -> bool:
    """`reduced` is gravity brought down from each of the `levels`. Both are indexed by option and row."""
    misfits = reduced - formulas[:, None]
    # The atmosphere takes up to 0.9 mGal off, and other gradients differ by a little for each metre.
    close = np.abs(misfits[..., 0] + 0.4) < 1.2 + 5e-4 * np.abs(levels[:, 0])
    # The formulas of the Potsdam era were used on the ellipsoid only. At a height they would pass for anomalies.
    close[[name in _OLD_FORMULAS for name in get_args(NormalGravity)], 1:] = False
    rounding = min(90 * position.step, 0.5) if "latitude" in position.columns else 0
    return any(_is_flat(misfits[formula, level], levels[level], rounding) for formula, level in np.argwhere(close))


def _is_smooth(reduced: Array, levels: Array, position: Position, rows: Array) -> bool:
    """Whether gravity is a quadratic function of the map coordinates, at any of the `levels`."""
    east, north = (np.asarray(values)[rows] for values in (position.east, position.north))
    if len(rows) < 10 or not np.isfinite(east + north).all():
        return False
    east, north = ((values - values.mean()) / (np.ptp(values) or 1) for values in (east, north))
    terms = np.column_stack([np.ones(len(rows)), east, north, east * north, east**2, north**2])
    reduced = reduced - reduced[:, :1]
    misfits = reduced - reduced @ np.linalg.pinv(terms).T @ terms.T
    return any(_is_flat(misfit, level, 0) for misfit, level in zip(misfits, levels, strict=True))


def _is_flat(misfit: Array, level: Array, rounding: float) -> bool:
    allowed = 0.02 + rounding + 6e-4 * np.abs(level - middle(level))
    return bool(np.mean(np.abs(misfit - middle(misfit)) < allowed) > 0.9)
