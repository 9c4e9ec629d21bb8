"""The files of a source, as chunks of rows in our units."""

import math
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from itertools import takewhile
from typing import TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from isogal.base.arrays import Array, nullable
from isogal.base.errors import InputError
from isogal.base.files import expand, file_signature
from isogal.columns import arrow_schema, conform
from isogal.columns.observation import DELIVERED, QUANTITIES
from isogal.physics.units import FACTORS, PACKED_ANGLES
from isogal.project.source import NUMERIC_FIELDS, Source
from isogal.stages.ingest.formats import open_file
from isogal.stages.ingest.headers import ColumnMap, check_complete, place_fields, stated_unit
from isogal.stages.ingest.numbers import NO_VALUE, NumberFormat, count_marks, parse_column, unpack_angles
from isogal.stages.ingest.parquet_geopackage import as_text
from isogal.stages.ingest.reader import Piece, Reader, Reasons, Rows, to_mask
from isogal.stages.ingest.text.dialects import GRAVSOFT_MISSING, mgd77t_headers

KINDS = ("land", "marine", "airborne", "seafloor")
MAX_TEXT_KEPT = 2000

_SAMPLED_PIECES = 5
_SAMPLED_ROWS = 5000
_SUMMARY = r"^(totals?|sum|summe|gesamt|mean|average|mittel(wert)?|median|min(imum)?|max(imum)?):?$"


class FileDescription(TypedDict):
    format: str
    layout: dict[str, object]
    columns: dict[str, str]
    units: dict[str, str | float]


@dataclass(frozen=True)
class Chunk:
    """A part of a delivery that one task reads."""

    file: int
    piece: Piece

    @property
    def rows(self) -> int:
        """An upper bound on its number of rows."""
        return self.piece.lines


@dataclass
class DeliveredFile:
    name: str
    reader: Reader
    version: str
    placed: ColumnMap
    units: dict[str, str | float]
    number_formats: dict[str, NumberFormat] = field(default_factory=dict)

    def rows(self, piece: Piece, every: int = 1) -> Rows:
        return self.reader.read(piece, {index for columns in self.placed.values() for index in columns}, every)

    def cells(self, rows: Rows, name: str) -> pa.Array:
        """A field's cells. Those of several columns are joined, which also keeps the sign of −0° 30′."""
        cells = rows.cells | rows.numerals if name in NUMERIC_FIELDS else rows.cells
        columns = [cells[index] for index in self.placed[name]]
        if len(columns) == 1:
            return columns[0]
        return pc.utf8_trim_whitespace(
            pc.binary_join_element_wise(*map(as_text, columns), " ", null_handling="replace")
        )

    def numbers(self, rows: Rows, name: str) -> Array:
        values = parse_column(self.cells(rows, name), name, self.number_formats[name], rows.reasons)
        if len(self.placed[name]) > 1:
            empty = [pc.fill_null(as_text(rows.cells[index]), "").to_numpy(False) == "" for index in self.placed[name]]
            rows.reasons.add(np.any(empty[:3], axis=0), f"{name} lacks its degrees, minutes or seconds")
        unit = self.units.get(name, 1.0)
        if unit in PACKED_ANGLES:
            values, malformed = unpack_angles(values, str(unit))
            rows.reasons.add(malformed, f"{name} is not {unit}; its minutes or seconds are over 60")
        return values * (FACTORS[QUANTITIES[name]][unit] if isinstance(unit, str) else unit)


@dataclass
class Delivery:
    """The opened files of a source. Picklable."""

    source: Source
    files: list[DeliveredFile]

    @property
    def chunks(self) -> list[Chunk]:
        return [Chunk(index, piece) for index, file in enumerate(self.files) for piece in file.reader.pieces]

    @property
    def fields(self) -> set[str]:
        return {name for file in self.files for name in file.placed}

    @property
    def locations(self) -> list[str]:
        headers = [mgd77t_headers(file.reader.location) for file in self.files if file.reader.format == "mgd77t"]
        return [file.reader.location for file in self.files] + [header for found in headers for header in found]

    @property
    def notes(self) -> list[str]:
        return [f"{file.name}: {note}" for file in self.files for note in file.reader.notes]

    def describe(self) -> FileDescription:
        """The layout of the first file."""
        file = self.files[0]
        names = file.reader.names
        columns = {name: ", ".join(names[i] or f"column {i + 1}" for i in found) for name, found in file.placed.items()}
        if file.reader.format == "fixed":
            columns = {name: f"characters {self.source.columns[name]}" for name in file.placed}
        marks = sorted({number_format.decimal for number_format in file.number_formats.values()})
        layout = file.reader.facts | ({"decimal": " and ".join(marks)} if marks != ["."] else {})
        return {"format": file.reader.format, "layout": layout, "columns": columns, "units": file.units}

    def read(self, chunk: Chunk) -> pa.Table:
        """The rows of a chunk as DELIVERED, each with a reason if it cannot be read."""
        file = self.files[chunk.file]
        if file_signature(file.reader.location) != file.version:
            raise InputError(f"{file.reader.location}: it changed while it was being read. Run again.")
        return self._table(file, file.rows(chunk.piece))

    def _table(self, file: DeliveredFile, rows: Rows) -> pa.Table:
        count = len(rows.line)
        source = self.source
        numbers = {name: file.numbers(rows, name) for name in NUMERIC_FIELDS if name in file.placed}
        if "gravity" in numbers:
            numbers["gravity"] += source.gravity_constant
        columns = {name: nullable(values) for name, values in numbers.items()}
        columns["station_id"] = _ids(file.cells(rows, "station_id") if "station_id" in file.placed else None, rows)
        kind = "marine" if file.reader.format == "mgd77t" and "kind" not in source.model_fields_set else source.kind
        constants = {"source": source.name, "country": source.country, "file": file.name, "kind": kind}
        columns |= {name: pa.repeat(value, count) for name, value in constants.items()}
        if "kind" in file.placed:
            columns["kind"] = _kinds(as_text(file.cells(rows, "kind")), kind, rows.reasons)
        text = pc.utf8_slice_codeunits(rows.text, 0, MAX_TEXT_KEPT)
        return conform(
            pa.table(columns | {"line": rows.line, "text": text, "reason": rows.reasons.column()}), DELIVERED
        )


def _ids(cells: pa.Array | None, rows: Rows) -> pa.Array:
    lines = pa.array(rows.line).cast(pa.string())
    if cells is None:
        return lines
    ids = pc.fill_null(as_text(cells), "")
    if not to_mask(pc.string_is_ascii(ids)).all():
        spaced = pc.replace_substring(ids, "\u00a0", " ").to_pylist()
        ids = pa.array([unicodedata.normalize("NFC", name) for name in spaced], pa.string())
    rows.reasons.add(to_mask(pc.match_substring_regex(ids, _SUMMARY, ignore_case=True)), "the row sums up the others")
    return pc.if_else(pc.equal(ids, ""), None, ids)


def _kinds(cells: pa.Array, default: str, reasons: Reasons) -> pa.Array:
    words = pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(pc.fill_null(cells, ""), "NFKC")), ".")
    kinds = pc.if_else(pc.is_in(words, pa.array(NO_VALUE)), default, words)
    for row in np.flatnonzero(~to_mask(pc.is_in(kinds, pa.array(KINDS)))).tolist():
        reasons.add_one(row, f"kind is not land, marine, airborne or seafloor: {cells[row].as_py()[:40]!r}")
    return kinds


def _number_formats(file: DeliveredFile, samples: list[Rows], source: Source) -> dict[str, NumberFormat]:
    """Each column's decimal mark: as declared, else as the column proves, else as the other columns do."""
    names = [name for name in NUMERIC_FIELDS if name in file.placed]
    missing = source.missing
    marks = {
        name: sum((Counter(count_marks(file.cells(rows, name))) for rows in samples), Counter[str]()) for name in names
    }
    overall = sum(marks.values(), Counter[str]())
    if not (source.decimal or overall["."] or overall[","]) and overall["either"]:
        raise InputError(
            f"{file.reader.location}: its numbers read like 1,234, which may be 1234 or 1.234. "
            f'Set decimal = "," or decimal = "." in source {source.name!r}.'
        )
    number_formats = {}
    for name, own in marks.items():
        proof = own if own["."] != own[","] else overall
        decimal = source.decimal or ("," if proof[","] > proof["."] else ".")
        is_unknown_9999 = file.reader.format == "gravsoft" and QUANTITIES.get(name) in ("gravity", "height")
        codes = (*missing, *GRAVSOFT_MISSING) if is_unknown_9999 else missing
        number_formats[name] = NumberFormat(decimal, bool(source.decimal or overall["grouped"]), codes)
    return number_formats


def _units(reader: Reader, placed: ColumnMap, source: Source) -> dict[str, str | float]:
    """Each field's unit: as declared, else as stated. Anomalies and sigma take gravity's if neither has one."""
    units = {}
    for name, columns in placed.items():
        stated = stated_unit(reader, columns[0], name) if len(columns) == 1 else None
        declared = source.units.get(name) if QUANTITIES.get(name) == "gravity" else source.unit_of(name)
        if unit := declared or stated or source.unit_of(name):
            units[name] = unit
    return units


def _sample(file: DeliveredFile, files: int) -> list[Rows]:
    """Rows from evenly spaced pieces; from every piece if those have none, as on the empty rim of a grid."""
    pieces = file.reader.pieces
    spaced = np.unique(np.linspace(0, len(pieces) - 1, min(len(pieces), _SAMPLED_PIECES)).round().astype(int))
    wanted = max(_SAMPLED_ROWS // files // max(len(spaced), 1), 200)
    for chosen in ([pieces[index] for index in spaced], pieces):
        samples = [file.rows(piece, math.ceil(max(piece.lines, 1) / wanted)) for piece in chosen]
        if samples := [rows for rows in samples if len(rows.line)]:
            break
    return samples


def open_delivery(source: Source) -> tuple[Delivery, pa.Table]:
    """Understand every file of a source. Also returns a sample of rows from all parts of it."""
    locations = list(dict.fromkeys(location for pattern in source.path for location in expand(pattern)))
    if len(locations) > 1:
        # A glob also catches the lock files of an open workbook, and the header files of MGD77T.
        locations = [
            name for name in locations if "/~$" not in name and not name.lower().endswith(".h77t")
        ] or locations
    levels = zip(*(location.split("/")[:-1] for location in locations), strict=False)
    folder = "/".join(names[0] for names in takewhile(lambda names: len(set(names)) == 1, levels))
    delivery = Delivery(source, [])
    tables = [arrow_schema(DELIVERED).empty_table()]
    for location in locations:
        version = file_signature(location)
        reader = open_file(location, source)
        placed = place_fields(reader, source)
        check_complete(placed, reader, source)
        name = location.removeprefix(f"{folder}/")
        file = DeliveredFile(name, reader, version, placed, _units(reader, placed, source))
        samples = _sample(file, len(locations))
        if not samples:
            raise InputError(f"{location}: it has no rows. Ask for it again, or take it out of source {source.name!r}.")
        file.number_formats = _number_formats(file, samples, source)
        delivery.files.append(file)
        tables += [delivery._table(file, rows) for rows in samples]
    return delivery, pa.concat_tables(tables).combine_chunks()
