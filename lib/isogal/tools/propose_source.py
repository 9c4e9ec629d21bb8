"""A `[[source]]` proposed from a bare station file. Whatever is a guess comes with a doubt that says so."""

from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from pydantic import ValidationError
from pyproj import CRS

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.base.files import expand
from isogal.base.progress import log
from isogal.datums.systems import System
from isogal.physics.units import FACTORS
from isogal.project.presets import PRESETS
from isogal.project.source import ANOMALIES, COORDINATE_PAIRS, HEIGHTS, Source
from isogal.project.validation_messages import describe_mistakes
from isogal.stages.homogenize.gravity import USUAL_FREE_AIR_ANOMALY, rough_free_air_anomaly
from isogal.stages.ingest.formats import open_file
from isogal.stages.ingest.headers import guess_fields, place_fields, plain, stated_unit
from isogal.stages.ingest.numbers import NumberFormat, count_marks, parse_column
from isogal.stages.ingest.reader import Reader, Reasons

_SAMPLED_ROWS = 2000
_MOST_COLUMNS = 100
_EARTH_GRAVITY = (975_000, 984_000)


@dataclass
class Proposal:
    """The keys of a `[[source]]`. Some may be lacking, and then a doubt says which."""

    keys: dict[str, Any]
    doubts: list[str] = field(default_factory=list)


def propose(path: str, **given: Any) -> Proposal:
    """Guess the keys that describe a file. Those that are `given`, and not None, are kept."""
    keys = {"name": PurePath(path).name.partition(".")[0] or "stations", "country": "XX", "path": path}
    given = {key: value for key, value in given.items() if value is not None}
    if "preset" in given:
        del keys["country"]
    proposal = Proposal(keys | given)
    source = _validated(proposal.keys, path)
    reader = open_file(expand(source.path[0])[0], source)
    known = {name: columns[0] for name, columns in place_fields(reader, source).items()}
    values = _numbers(reader)
    placed = dict(known)
    for name, index in guess_fields(reader.names).items():
        is_settled = name in HEIGHTS and known.keys() & set(HEIGHTS)
        if (
            name not in placed
            and index not in placed.values()
            and not is_settled
            and source.columns.get(name) is not False
        ):
            placed[name] = index
    _by_values(placed, values, reader, proposal)
    if "gravity" in placed:
        placed = {name: index for name, index in placed.items() if name not in ANOMALIES}
    elif placed.keys() & set(ANOMALIES) and source.recipe is None:
        proposal.doubts.append('say how the anomalies were made, as in recipe = "GRS67"')
    if "physical_height" in placed.keys() - known.keys():
        proposal.doubts.append("heights are taken as metres above sea level; GNSS heights are ellipsoidal_height")
    names = [plain(name) for name in reader.names]
    guessed = {
        name: reader.names[index] if names[index] and names.count(names[index]) == 1 else index + 1
        for name, index in sorted(placed.items(), key=lambda entry: entry[1])
        if name not in known
    }
    if guessed:
        proposal.keys["columns"] = guessed | dict(source.columns)
    columns = {name: values[index] for name, index in placed.items() if index in values}
    if "gravity" in columns and not source.unit_of("gravity"):
        unit = _gravity_unit(columns["gravity"]) or "mGal"
        columns["gravity"] = columns["gravity"] * FACTORS["gravity"][unit]
        if unit != (stated_unit(reader, placed["gravity"], "gravity") or "mGal"):
            proposal.keys["units"] = {"gravity": unit} | source.units
            proposal.doubts.append(f"gravity looks like {unit}")
    if not (source.crs or reader.crs):
        _propose_crs(columns, proposal)
    if "physical_height" in columns and np.nanmin(columns["physical_height"]) < -100 and not source.negative_heights:
        proposal.doubts.append(
            'some heights are negative; if they are depths under a ship, set negative_heights = "water-depth"'
        )
    return proposal


def propose_source(path: str, **given: Any) -> Source:
    """A Source for a bare station file, with a warning for each guess. Paths are relative to the current folder."""
    proposal = propose(path, **given)
    declared = given.get("columns") or {}
    guessed = {name: column for name, column in proposal.keys.get("columns", {}).items() if name not in declared}
    if guessed.keys() & set(ANOMALIES):
        raise InputError(
            f"{path}: no column holds observed gravity. If it has anomalies, name their column in `columns`."
        )
    if guessed:
        log.warning("%s: read with %s.", path, ", ".join(f"{name} = {column!r}" for name, column in guessed.items()))
    for doubt in proposal.doubts:
        log.warning("%s: %s.", path, doubt)
    return _validated(proposal.keys, path)


def _validated(keys: dict[str, Any], origin: str) -> Source:
    try:
        return Source.model_validate(keys, context={"folder": Path.cwd()})
    except ValidationError as error:
        raise InputError(describe_mistakes(error, Source, keys, origin)) from None


def _numbers(reader: Reader) -> dict[int, Array]:
    """A sample of each column that is mostly numbers."""
    columns = range(min(len(reader.names), _MOST_COLUMNS))
    numbers = {}
    for piece in reader.pieces[:1]:
        rows = reader.read(piece, columns, max(piece.lines // _SAMPLED_ROWS, 1))
        for index, cells in rows.cells.items():
            marks = count_marks(cells)
            number_format = NumberFormat("," if marks.get(",", 0) + marks.get("either", 0) > marks.get(".", 0) else ".")
            parsed = [
                parse_column(cells, name, number_format, Reasons(len(cells))) for name in ("latitude", "longitude")
            ]
            values = np.where(np.isnan(parsed[0]), parsed[1], parsed[0])
            if np.isfinite(values).sum() > len(values) / 2:
                numbers[index] = values
    return numbers


def _gravity_unit(values: Array) -> str | None:
    middle = np.nanmedian(values)
    return next(
        (
            unit
            for unit, factor in FACTORS["gravity"].items()
            if _EARTH_GRAVITY[0] < middle * factor < _EARTH_GRAVITY[1]
        ),
        None,
    )


def _by_values(placed: dict[str, int], values: dict[int, Array], reader: Reader, proposal: Proposal) -> None:
    """Place the fields that the header does not give away."""
    before = set(placed)

    def take(name: str, fitting: list[int]) -> None:
        if free := [index for index in fitting if index not in placed.values()]:
            placed.setdefault(name, free[0])

    def within(limit: float) -> list[int]:
        return [index for index, column in values.items() if np.nanpercentile(np.abs(column), 90) <= limit]

    if not placed.keys() & set(ANOMALIES):
        in_milligal = [index for index, column in values.items() if _gravity_unit(column) == "mGal"]
        take(
            "gravity",
            in_milligal
            or [
                index
                for index, column in values.items()
                if _gravity_unit(column) and np.nanstd(column) < np.nanmean(column) / 1000
            ],
        )
    whole = [index for index, column in values.items() if not np.nansum(column % 1)]
    if not any(reader.names) and (0 in whole or 0 not in values):
        take("station_id", [0])
    if not any(first in placed for first, _ in COORDINATE_PAIRS):
        angles = [index for index in within(360) if index not in whole and index not in placed.values()][:2]
        metres = [index for index in values if index not in within(9000) and index not in placed.values()][:2]
        if len(metres) == 2:
            placed |= {"easting": metres[0], "northing": metres[1]}
        elif len(angles) == 2:
            latitudes = [index for index in angles if index in within(90)]
            if "gravity" in placed:
                gravity = (
                    values[placed["gravity"]] * FACTORS["gravity"][_gravity_unit(values[placed["gravity"]]) or "mGal"]
                )
                latitudes.sort(
                    key=lambda index: np.nanmedian(np.abs(rough_free_air_anomaly(gravity, values[index], np.zeros(1))))
                )
            take("latitude", latitudes)
            take("longitude", angles)
    if not placed.keys() & set(HEIGHTS) and reader.format != "mgd77t":
        after = max((placed.get(name, 0) for pair in COORDINATE_PAIRS for name in pair), default=0)
        heights = [index for index in within(12_000) if index > after and reader.names[index] != "value"]
        ellipsoidal = [
            index
            for index in heights
            if any(word in plain(reader.names[index]) for word in ("wgs", "etrs", "ell", "gps", "gnss"))
        ]
        take(*(("ellipsoidal_height", ellipsoidal) if ellipsoidal else ("physical_height", heights)))
    if not placed.keys() & {"gravity", *ANOMALIES}:
        take("free_air_anomaly", [index for index in within(999) if index not in whole])
    if found := [name for name in placed if name not in before]:
        proposal.doubts.append(f"guessed from the values alone: {', '.join(found)}")


def _propose_crs(columns: dict[str, Array], proposal: Proposal) -> None:
    if "longitude" in columns:
        proposal.keys["crs"] = "EPSG:4326"
        proposal.doubts.append(
            "positions are taken as WGS 84; an old national datum differs by up to hundreds of metres"
        )
        return
    fitting = []
    if {"easting", "northing"} <= columns.keys():
        east, north = columns["easting"], columns["northing"]
        for name, preset in PRESETS.items():
            system = System.of(CRS(preset.crs))
            longitude, latitude = system.roughly(*system.on_datum(east, north))
            fits = system.area.holds(longitude, latitude)
            if "gravity" in columns:
                fits &= (
                    np.abs(
                        rough_free_air_anomaly(
                            columns["gravity"], latitude, columns.get("physical_height", np.zeros(1))
                        )
                    )
                    < USUAL_FREE_AIR_ANOMALY
                )
            fitting += [name] * bool(not system.geographic and fits.mean() > 0.8)
    hint = f"; the values fit the presets {', '.join(fitting)}" if fitting else ""
    proposal.doubts.append(f"the file does not say its coordinate system, so give `crs`{hint}")
