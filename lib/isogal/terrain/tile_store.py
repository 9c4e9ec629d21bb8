"""The tile store: each layer's coarser cells, built once and kept under a hash of the layer's inputs."""

import io
import uuid
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from pyarrow import fs

from isogal.base.arrays import Array
from isogal.base.errors import SetupError
from isogal.base.files import filesystem
from isogal.base.lru_cache import LruCache
from isogal.terrain import pyramid
from isogal.terrain.layers import Layer
from isogal.terrain.moments import coarsen, sample_cells
from isogal.terrain.sampling import Patch

# Far from a station a coarse tile serves only from this level up, which is a sixteenth of it.
BROADCAST_LEVEL = 5


class TileIndex(NamedTuple):
    level: int
    row: int
    column: int

    @property
    def span(self) -> pyramid.Span:
        return pyramid.cell(self.level + pyramid.TILE_DOUBLINGS, self.row, self.column).at(self.level)

    @property
    def children(self) -> list["TileIndex"]:
        return [
            TileIndex(self.level - 1, 2 * self.row + up, 2 * self.column + right) for up in (0, 1) for right in (0, 1)
        ]


class Tile(NamedTuple):
    # Cells by level. There are none where the layer is absent.
    levels: dict[int, Array]
    # Longitudes and latitudes along the rim of what no raster covers.
    gaps: Array

    @property
    def nbytes(self) -> int:
        return self.gaps.nbytes + sum(moments.nbytes for moments in self.levels.values())


CoarseTiles = dict[tuple[str, TileIndex], Tile]
_NO_GAPS = np.empty((0, 2))
_recent: LruCache[Tile] = LruCache(192 * 2**20)


def tile_indices(span: pyramid.Span) -> list[TileIndex]:
    """The tiles that hold these cells."""
    level = min(span.level, pyramid.COARSE_TILE_LEVEL)
    return [TileIndex(level, row, column) for row, column in span.at(level + pyramid.TILE_DOUBLINGS).places()]


@dataclass
class TileStore:
    """A folder or URI. Any process may build a missing tile: a tile appears whole, and all builds of it are equal."""

    folder: str
    broadcast: CoarseTiles = field(default_factory=dict, repr=False)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return TileStore, (self.folder,)

    def cells(self, layer: Layer, span: pyramid.Span) -> Array | None:
        """The moments of these cells, or None if the layer is absent from all of them."""
        moments = None
        for tile_index in tile_indices(span):
            part = self.tile(layer, tile_index, span.level).levels.get(span.level)
            if part is None:
                continue
            if moments is None:
                moments = np.zeros((layer.channel_count, *span.shape, 4), np.float32)
            size = part.shape[1]
            row, column = tile_index.row * size - span.row0, tile_index.column * size - span.column0
            source = part[:, max(-row, 0) : span.shape[0] - row, max(-column, 0) : span.shape[1] - column]
            moments[:, max(row, 0) : row + size, max(column, 0) : column + size] = source
        return moments

    def tile(self, layer: Layer, tile_index: TileIndex, level: int) -> Tile:
        """The tile, with at least the levels from `level` up."""
        if level < BROADCAST_LEVEL:
            return _recent.get((self.folder, layer.key, tile_index), lambda: self._load_or_build(layer, tile_index))
        if (layer.key, tile_index) in self.broadcast:
            return self.broadcast[layer.key, tile_index]

        def coarse_part() -> Tile:
            whole = self.tile(layer, tile_index, tile_index.level)
            return Tile({key: part for key, part in whole.levels.items() if key >= BROADCAST_LEVEL}, whole.gaps)

        return _recent.get((self.folder, layer.key, tile_index, BROADCAST_LEVEL), coarse_part)

    def build(self, layer: Layer, tile_index: TileIndex) -> None:
        self._load_or_build(layer, tile_index)

    def missing(self, layer: Layer, wanted: list[TileIndex]) -> list[TileIndex]:
        """The tiles to sample from the rasters before these can be had. They may be built in any order."""
        system, folder = filesystem(f"{self.folder}/{layer.key}")
        present = {entry.base_name for entry in system.get_file_info(fs.FileSelector(folder, allow_not_found=True))}

        def descend(tile_index: TileIndex) -> Iterator[TileIndex]:
            if _file_name(tile_index) in present:
                return
            if _sampling_level(layer, tile_index) is not None or _is_absent(layer, tile_index):
                yield tile_index
            else:
                for child in tile_index.children:
                    yield from descend(child)

        return [found for tile_index in wanted for found in descend(tile_index)]

    def _load_or_build(self, layer: Layer, tile_index: TileIndex) -> Tile:
        system, path = filesystem(f"{self.folder}/{layer.key}/{_file_name(tile_index)}")
        try:
            with system.open_input_stream(path) as file, np.load(io.BytesIO(file.read())) as stored:
                moments = stored["moments"]
                gaps = stored["gaps"]
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            moments, gaps = self._build(layer, tile_index)
            self._save(system, path, moments, gaps)
        levels = {tile_index.level: moments} if moments.size else {}
        if levels and tile_index.level == pyramid.COARSE_TILE_LEVEL:
            for level in range(tile_index.level, pyramid.COARSEST_LEVEL):
                levels[level + 1] = coarsen(levels[level])
        return Tile(levels, gaps)

    def _save(self, system: fs.FileSystem, path: str, moments: Array, gaps: Array) -> None:
        content = io.BytesIO()
        draft = f"{path}.{uuid.uuid4().hex[:12]}.draft"
        np.savez(content, moments=moments, gaps=gaps)
        try:
            system.create_dir(path.rpartition("/")[0])
            try:
                with system.open_output_stream(draft) as file:
                    file.write(content.getbuffer())
                system.move(draft, path)
            finally:
                if system.get_file_info(draft).type == fs.FileType.File:
                    system.delete_file(draft)
        except OSError as error:
            raise SetupError(f"{self.folder}: a tile cannot be written ({error}). Free space, or allow it.") from error

    def _build(self, layer: Layer, tile_index: TileIndex) -> tuple[Array, Array]:
        if _is_absent(layer, tile_index):
            return np.empty(0, np.float32), _NO_GAPS
        level = _sampling_level(layer, tile_index)
        gaps = [_NO_GAPS]
        if level is None:
            level = tile_index.level - 1
            moments = self._join(layer, tile_index, gaps)
        else:
            moments = sample_cells(layer, Patch(tile_index.span.box, level), tile_index.span.at(level), gaps)
        for _ in range(level, tile_index.level):
            moments = coarsen(moments)
        rim = np.concatenate(gaps)
        # One point in each eighth of a cell is enough.
        keys = pyramid.cell_keys(rim[:, 0], rim[:, 1], tile_index.level - 3)
        return moments, rim[np.unique(keys, return_index=True)[1]]

    def _join(self, layer: Layer, tile_index: TileIndex, gaps: list[Array]) -> Array:
        quarters = []
        for child in tile_index.children:
            tile = self.tile(layer, child, child.level)
            gaps.append(tile.gaps)
            if tile.levels:
                quarters.append(tile.levels[child.level])
            else:
                # The ground's height, and not 0, stands where the layer is absent, to keep the variances small.
                quarters.append(_absent_quarter(layer, child))
        return np.concatenate([np.concatenate(quarters[:2], axis=2), np.concatenate(quarters[2:], axis=2)], axis=1)


def _absent_quarter(layer: Layer, tile_index: TileIndex) -> Array:
    return sample_cells(layer, Patch(tile_index.span.box, tile_index.level), tile_index.span)


def _file_name(tile_index: TileIndex) -> str:
    return "{}_{}_{}.npz".format(*tile_index)


def _is_absent(layer: Layer, tile_index: TileIndex) -> bool:
    return layer.absent_from(tile_index.span.box, tile_index.level - pyramid.UNSTORED_LEVELS)


def _sampling_level(layer: Layer, tile_index: TileIndex) -> int | None:
    """The level at which to sample a tile; None if its rasters are so fine that it is made from its children."""
    box = tile_index.span.box
    finer = [raster.level for raster in layer.rasters if raster.level < tile_index.level and raster.touches(box)[0]]
    level = min(finer, default=tile_index.level)
    return level if level >= tile_index.level - pyramid.UNSTORED_LEVELS else None
