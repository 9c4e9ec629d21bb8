"""GeoTIFFs that are 0 everywhere."""

from affine import Affine
from rasterio.io import MemoryFile

from isogal.public_data.footprints import Tile

# From each latitude poleward, Copernicus's columns are this many times as far apart as its rows.
_COLUMN_FACTORS = ((85, 10), (80, 5), (70, 3), (60, 2), (50, 1.5), (0, 1))


def _zeros(rows: int, columns: int, transform: Affine, **tags: str) -> bytes:
    with MemoryFile() as memory:
        # A sparse file stores no block, and reads as 0.
        options = {"driver": "GTiff", "count": 1, "dtype": "float32", "tiled": True, "sparse_ok": True}
        with memory.open(height=rows, width=columns, crs="EPSG:4326", transform=transform, **options) as raster:
            raster.update_tags(**tags)
        return memory.read()


def sea_tile(tile: Tile, rows: int) -> bytes:
    """The open sea, on the lattice that a Copernicus tile would have there."""
    factor = next(factor for latitude, factor in _COLUMN_FACTORS if abs(tile.south + 0.5) > latitude)
    columns = round(rows / factor)
    corner = Affine(1 / columns, 0, tile.west - 0.5 / columns, 0, -1 / rows, tile.south + 1 + 0.5 / rows)
    return _zeros(rows, columns, corner)


def flat_earth(name: str) -> bytes:
    """The name is among its bytes, so that it enters their hash."""
    return _zeros(181, 361, Affine(1, 0, -180.5, 0, -1, 90.5), stands_in_for=name)
