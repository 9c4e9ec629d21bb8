"""Typed tables: Parquet, GeoParquet and GeoPackage."""

import json
import struct
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.base.files import filesystem, localize
from isogal.project.keywords import suggestion
from isogal.project.source import Source
from isogal.stages.ingest.reader import (
    ROWS_PER_PIECE,
    Piece,
    Reader,
    Reasons,
    Rows,
    pieces_of,
    readable,
    sample_indices,
)

# The coordinates of a point geometry or of a grid node, as columns after the table's own.
GEOMETRY = ("geometry.x", "geometry.y", "geometry.z")
_POINT_WITH_HEIGHT = (1001, 3001, 0x80000001)


def place_coordinates(crs: str | None, first_column: int) -> dict[str, tuple[int, ...]]:
    """The fields of a GIS file's x and y."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        system = CRS(crs or "EPSG:4326")
    except CRSError:
        system = CRS("EPSG:4326")
    directions = system.axis_info[0].direction, system.axis_info[1].direction
    turned = {("south", "west"): ("southing", "westing"), ("west", "south"): ("westing", "southing")}
    fields = ("longitude", "latitude") if system.is_geographic else turned.get(directions, ("easting", "northing"))
    return {field: (first_column + offset,) for offset, field in enumerate(fields)}


def as_text(cells: pa.Array) -> pa.Array:
    """Text, with whole numbers written out in full."""
    if pa.types.is_floating(cells.type):
        values = cells.to_numpy(zero_copy_only=False)
        whole = (np.round(values) == values) & (np.abs(values) < 2**53)
        integers = pa.array(np.where(whole, values, 0).astype(np.int64)).cast(pa.string())
        return pc.if_else(pa.array(whole), integers, cells.cast(pa.string()))
    return cells.cast(pa.string())


def typed_rows(lines: Array, cells: dict[int, pa.Array], reasons: Reasons) -> Rows:
    """Rows of a file that has no lines of text: their text is that of the columns read."""
    for index, column in cells.items():
        is_number = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
        cells[index] = column if is_number else pc.utf8_trim_whitespace(column.cast(pa.string()))
    parts = [cells[index].cast(pa.string()) for index in sorted(cells)]
    return Rows(lines, pc.binary_join_element_wise(*parts, "\t", null_handling="replace"), cells, reasons)


def _point(geometry: bytes | None) -> tuple[float, ...]:
    """x, y and z of well-known binary; NaN for anything but one point."""
    if geometry and len(geometry) >= 21:
        order = "<" if geometry[0] else ">"
        kind = struct.unpack_from(order + "I", geometry, 1)[0]
        if kind in _POINT_WITH_HEIGHT:
            return struct.unpack_from(order + "3d", geometry, 5)
        if kind in (1, 2001):
            return (*struct.unpack_from(order + "2d", geometry, 5), np.nan)
        if kind % 1000 == 4 and struct.unpack_from(order + "I", geometry, 5)[0] == 1:
            return _point(geometry[9:])
    return np.nan, np.nan, np.nan


@dataclass(kw_only=True)
class TableReader(Reader):
    geometry: str | None

    def fetch(self, piece: Piece, names: list[str], with_geometry: bool) -> tuple[pa.Table, Any]:
        """The named columns of a piece, and its geometries."""
        raise NotImplementedError

    def read(self, piece: Piece, columns: Collection[int], every: int = 1) -> Rows:
        own = len(self.names) - (len(GEOMETRY) if self.geometry else 0)
        names = {index: self.names[index] for index in columns if index < own}
        chosen = sample_indices(piece.lines, every)
        with readable(self.location, f"{self.format} with plain columns"):
            table, geometries = self.fetch(piece, list(dict.fromkeys(names.values())), len(names) < len(columns))
            cells = {index: table[name].take(chosen).combine_chunks() for index, name in names.items()}
            reasons = Reasons(len(chosen))
            if len(names) < len(columns):
                points = np.array([_point(geometry) for geometry in geometries.take(chosen).to_pylist()])
                reasons.add(np.isnan(points[:, 0]), "the geometry is not one point")
                cells |= {index: pa.array(points[:, index - own]) for index in columns if index >= own}
            return typed_rows(piece.first_line + chosen, cells, reasons)


@dataclass(kw_only=True)
class ParquetReader(TableReader):
    # The first record of each row group.
    groups: list[int]

    def fetch(self, piece: Piece, names: list[str], with_geometry: bool) -> tuple[pa.Table, Any]:
        groups = range(*(np.searchsorted(self.groups, (piece.start, piece.stop - 1), "right") - (1, 0)))
        wanted = [*names, *([self.geometry] * with_geometry)]
        position = self.groups[groups[0]]
        batches = []
        with _parquet(self.location) as file:
            for batch in file.iter_batches(ROWS_PER_PIECE // 4, list(groups), wanted, use_threads=False):
                start = position
                position = position + len(batch)
                if position > piece.start:
                    batches.append(batch[max(piece.start - start, 0) : piece.stop - start])
                if position >= piece.stop:
                    break
        table = pa.Table.from_batches(batches)
        return table, table[self.geometry] if with_geometry else None


def _parquet(location: str) -> Any:
    from pyarrow.parquet import ParquetFile

    system, path = filesystem(location)
    return ParquetFile(path, filesystem=system)


def open_parquet(location: str, source: Source) -> ParquetReader:
    with readable(location, "Parquet"), _parquet(location) as file:
        names = file.schema_arrow.names
        counts = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
        geo = json.loads((file.metadata.metadata or {}).get(b"geo", b"{}"))
        geometry = geo.get("primary_column")
        crs = geo["columns"][geometry].get("crs", "EPSG:4326") if geometry else None
    crs = json.dumps(crs) if isinstance(crs, dict) else crs
    return ParquetReader(
        location,
        "parquet",
        [*names, *GEOMETRY] if geometry else names,
        pieces_of(sum(counts)),
        placed=place_coordinates(source.crs or crs, len(names)) if geometry else {},
        crs=crs,
        geometry=geometry,
        groups=np.cumsum([0, *counts])[:-1].tolist(),
    )


@dataclass(kw_only=True)
class GeoPackageReader(TableReader):
    layer: str

    def fetch(self, piece: Piece, names: list[str], with_geometry: bool) -> tuple[pa.Table, Any]:
        from pyogrio import read_arrow

        window = {"skip_features": piece.start, "max_features": piece.lines}
        about, table = read_arrow(
            localize(self.location), self.layer, columns=names, read_geometry=with_geometry, **window
        )
        return table, table[about["geometry_name"] or "wkb_geometry"] if with_geometry else None


def open_geopackage(location: str, source: Source) -> GeoPackageReader:
    import pyogrio

    with readable(location, "a GeoPackage"):
        layers = dict(pyogrio.list_layers(localize(location)).tolist())
        if source.layer is not None and source.layer not in layers:
            raise InputError(f"{location}: no layer is named {source.layer!r}. {suggestion(source.layer, layers)}")
        points = [name for name, shape in layers.items() if "Point" in (shape or "")] or list(layers)
        if source.layer is None and len(points) != 1:
            raise InputError(f"{location}: it has the layers {', '.join(map(repr, points))}. Name one as `layer`.")
        layer = source.layer or points[0]
        about = pyogrio.read_info(localize(location), layer, force_feature_count=True)
    names = list(about["fields"])
    crs = None if "undefined" in str(about["crs"]).lower()[:40] else about["crs"]
    return GeoPackageReader(
        location,
        "geopackage",
        [*names, *GEOMETRY] if layers[layer] else names,
        pieces_of(about["features"]),
        placed=place_coordinates(source.crs or crs, len(names)) if layers[layer] else {},
        crs=crs,
        facts={"layer": layer},
        geometry=layers[layer],
        layer=layer,
    )
