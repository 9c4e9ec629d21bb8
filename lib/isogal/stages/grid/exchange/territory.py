"""Which nodes lie in a provider's territory."""

import io
import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyogrio
import pyproj
from rasterio.features import geometry_mask
from rasterio.transform import Affine

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.base.files import expand, localize
from isogal.interpolation.nodes import Nodes

# A straight border is a curve in another coordinate system, so long sides are cut into up to this many parts.
_PARTS = 64


def inside_territory(patterns: Sequence[str], nodes: Nodes) -> Array:
    """For every node, row by row, whether a polygon of these files holds it."""
    shapes = []
    for location in (location for pattern in patterns for location in expand(pattern)):
        crs, geometries = _read(location)
        to_frame = pyproj.Transformer.from_crs(crs, nodes.frame, always_xy=True)
        polygons = [polygon for geometry in geometries for polygon in _polygons(geometry)]
        if not polygons:
            raise InputError(f"{location}: holds no polygon. grid.territory needs the outline as an area, not a line.")
        for polygon in polygons:
            rings = [nodes.locate(*to_frame.transform(*_densified(ring)))[::-1].T.tolist() for ring in polygon]
            shapes.append({"type": "Polygon", "coordinates": rings})
    # Slightly off centre, so that a node on a shared border falls to one side.
    return geometry_mask(shapes, nodes.shape, Affine.translation(-0.4999, -0.49987), invert=True).ravel()


def _read(location: str) -> tuple[str, list[dict[str, Any]]]:
    try:
        about, _, geometries, _ = pyogrio.raw.read(localize(location), columns=[], force_2d=True)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise InputError(f"{location}: cannot be read ({error}). Use GeoJSON, GeoPackage or a shapefile.") from error
    if geometries is None or not about["crs"]:
        raise InputError(f"{location}: has no polygons with a coordinate system. Save it again with one.")
    text = io.BytesIO()
    pyogrio.raw.write(text, geometries, [], [], driver="GeoJSON", geometry_type="Unknown", crs=about["crs"])
    return about["crs"], [feature["geometry"] for feature in json.loads(text.getvalue())["features"]]


def _polygons(geometry: dict[str, Any] | None) -> Iterator[list[Any]]:
    if geometry and geometry["type"] == "Polygon":
        yield geometry["coordinates"]
    elif geometry and geometry["type"] == "MultiPolygon":
        yield from geometry["coordinates"]
    elif geometry:
        for part in geometry.get("geometries", ()):
            yield from _polygons(part)


def _densified(ring: list[list[float]]) -> tuple[Array, Array]:
    corners = np.array(ring)
    parts = max(min(_PARTS, 20_000 // len(ring)), 1)
    steps = np.arange((len(ring) - 1) * parts + 1) / parts
    return np.interp(steps, range(len(ring)), corners[:, 0]), np.interp(steps, range(len(ring)), corners[:, 1])
