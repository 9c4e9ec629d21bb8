"""The features of a vector file, as GeoJSON has them."""

import io
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyogrio

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.base.files import localize

# A straight line is a curve in another coordinate system, so long sides are cut into up to this many parts.
_PARTS = 64


class VectorLayer(NamedTuple):
    crs: str
    geometries: list[dict[str, Any] | None]
    # By name, with a value for each geometry.
    fields: dict[str, Array]


def read_layers(location: str) -> list[VectorLayer]:
    """Each layer that has geometries."""
    try:
        path = localize(location)
        read = [pyogrio.raw.read(path, name, force_2d=True) for name, kind in pyogrio.list_layers(path) if kind]
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise InputError(f"{location}: cannot be read ({error}). Use GeoJSON, GeoPackage or a shapefile.") from error
    if not read or not all(about["crs"] for about, *_ in read):
        raise InputError(f"{location}: has no geometries with a coordinate system. Save it again with one.")
    layers = []
    for about, _, geometries, values in read:
        text = io.BytesIO()
        pyogrio.raw.write(text, geometries, [], [], driver="GeoJSON", geometry_type="Unknown", crs=about["crs"])
        shapes = [feature["geometry"] for feature in json.loads(text.getvalue())["features"]]
        layers.append(VectorLayer(about["crs"], shapes, dict(zip(about["fields"], values, strict=True))))
    return layers


def parts(geometry: dict[str, Any] | None, kind: str) -> Iterator[list[Any]]:
    """The coordinates of each `Point`, `LineString` or `Polygon` in a geometry."""
    if geometry and geometry["type"] == kind:
        yield geometry["coordinates"]
    elif geometry and geometry["type"] == f"Multi{kind}":
        yield from geometry["coordinates"]
    elif geometry:
        for part in geometry.get("geometries", ()):
            yield from parts(part, kind)


def densified(line: list[list[float]]) -> tuple[Array, Array]:
    """x and y of a line, with points added between its corners."""
    corners = np.array(line)
    count = max(min(_PARTS, 20_000 // len(line)), 1)
    steps = np.arange((len(line) - 1) * count + 1) / count
    return np.interp(steps, range(len(line)), corners[:, 0]), np.interp(steps, range(len(line)), corners[:, 1])
