"""Which nodes lie in a provider's territory."""

from collections.abc import Sequence
from typing import Any

import pyproj
from rasterio.features import geometry_mask
from rasterio.transform import Affine

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.base.files import expand
from isogal.interpolation.nodes import Nodes
from isogal.stages.grid.features import densified, parts, read_layers


def inside_territory(patterns: Sequence[str], nodes: Nodes) -> Array:
    """For every node, row by row, whether a polygon of these files holds it."""
    shapes: list[dict[str, Any]] = []
    for location in (location for pattern in patterns for location in expand(pattern)):
        before = len(shapes)
        for layer in read_layers(location):
            to_frame = pyproj.Transformer.from_crs(layer.crs, nodes.frame, always_xy=True)
            for polygon in (polygon for geometry in layer.geometries for polygon in parts(geometry, "Polygon")):
                rings = [nodes.locate(*to_frame.transform(*densified(ring)))[::-1].T.tolist() for ring in polygon]
                shapes.append({"type": "Polygon", "coordinates": rings})
        if len(shapes) == before:
            raise InputError(f"{location}: holds no polygon. grid.territory needs the outline as an area, not a line.")
    # Slightly off centre, so that a node on a shared border falls to one side.
    return geometry_mask(shapes, nodes.shape, Affine.translation(-0.4999, -0.49987), invert=True).ravel()
