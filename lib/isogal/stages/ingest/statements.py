"""What a file says of its own columns: it is used, or else contradicted aloud."""

import math
import re

from isogal.base.errors import InputError
from isogal.columns.observation import QUANTITIES
from isogal.datums.systems import vertical_axis
from isogal.physics.units import FACTORS
from isogal.project.source import HEIGHTS, PROVIDER_FIELDS, Source
from isogal.stages.ingest.headers import ColumnMap, stated_unit
from isogal.stages.ingest.parquet_geopackage import GEOMETRY
from isogal.stages.ingest.reader import Reader

_ELLIPSOIDAL = re.compile(r"ellips|elips|(?<![a-z])hae(?![a-z])", re.IGNORECASE)
_PHYSICAL = re.compile(r"orthom|(?<![a-z])a?msl(?![a-z])|sea.?level", re.IGNORECASE)


def factor_of(unit: str | float, field: str) -> float:
    """From a unit of a field to mGal, metres or degrees."""
    return FACTORS[QUANTITIES[field]][unit] if isinstance(unit, str) else unit


def is_same_size(factor: float, other: float) -> bool:
    """Whether two units agree. Headers seldom tell the two feet apart, which differ by 2 ppm."""
    return math.isclose(abs(factor), abs(other), rel_tol=1e-5)


def choose_units(reader: Reader, placed: ColumnMap, source: Source) -> tuple[dict[str, str | float], list[str]]:
    """Each field's unit: as declared, else as stated. Anomalies and sigma take gravity's if neither has one.

    Also returns a note wherever a declared unit overrules a stated one.
    """
    units = {}
    notes = []
    for field, columns in placed.items():
        declared = source.units.get(field) if QUANTITIES.get(field) == "gravity" else source.unit_of(field)
        declared = declared or source.units.get(PROVIDER_FIELDS.get(field, ""))
        try:
            stated = stated_unit(reader, columns[0], field) if field in QUANTITIES and len(columns) == 1 else None
        except InputError:
            if not (declared or source.unit_of(field)):
                raise
            stated = None
        if declared and stated and not is_same_size(factor_of(declared, field), factor_of(stated, field)):
            notes.append(f"the file gives {field} in {stated}, but `units` says {declared}, which is used")
        unit = declared or stated or source.unit_of(field)
        if field in HEIGHTS and columns[0] in reader.downward and not isinstance(declared, float):
            unit = -factor_of(unit or 1.0, field)
            notes.append(f"the file counts {field} downward, so its sign is changed")
        if unit:
            units[field] = unit
    return units, notes


def with_geometry_height(placed: ColumnMap, reader: Reader, source: Source) -> ColumnMap:
    """The fields, with the geometry's height where the file's system says what it is and no column gives one."""
    vertical = vertical_axis(reader.crs)
    if vertical is None or GEOMETRY[2] not in reader.names:
        return placed
    height = (reader.names.index(GEOMETRY[2]),)
    stated, other = HEIGHTS[::-1] if vertical.ellipsoidal else HEIGHTS
    if placed.get(other) == height and source.crs is None:
        raise InputError(
            f"{reader.location}: by its coordinate system {GEOMETRY[2]} is the {stated}, not the {other}. "
            "Name it so in `columns`; or, if the file is wrong, give its horizontal system as `crs`."
        )
    has_height = any(field in placed or field in source.columns for field in HEIGHTS)
    return placed if has_height or height in placed.values() else placed | {stated: height}


def header_warnings(reader: Reader, placed: ColumnMap, source: Source) -> list[str]:
    """Where a header or the coordinate system gives a column another datum than the one it is read on."""
    headers = {field: reader.names[columns[0]] for field, columns in placed.items()}
    described = {
        field: f"{headers[field]} {reader.descriptions.get(columns[0], '')}" for field, columns in placed.items()
    }
    vertical = vertical_axis(reader.crs)
    warnings = []
    for field, other, words in zip(HEIGHTS, HEIGHTS[::-1], (_ELLIPSOIDAL, _PHYSICAL), strict=True):
        header = headers.get(field, "")
        by_system = header == GEOMETRY[2] and vertical and vertical.ellipsoidal == (field == "physical_height")
        if by_system or words.search(described.get(field, "")):
            warnings.append(f"{header!r} is read as {field}, but the file describes it as {other}; check `columns`")
    if "potsdam" in described.get("gravity", "").casefold() and not source.declares("gravity_datum"):
        warnings.append(f'{headers["gravity"]!r} is read as IGSN71; set gravity_datum = "Potsdam" if it is not')
    return warnings
