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
from isogal.base.recent import RecentlyUsed
from isogal.terrain import cells
from isogal.terrain.layers import Layer
from isogal.terrain.moments import coarsen, sample_cells
from isogal.terrain.sampling import Patch

# Far from a station a sheet serves only from this level up, which is a sixteenth of it.
BROADCAST_LEVEL = 5


class Address(NamedTuple):
    level: int
    row: int
    column: int

    @property
    def span(self) -> cells.Span:
        return cells.cell(self.level + cells.TILE_DOUBLINGS, self.row, self.column).at(self.level)

    @property
    def children(self) -> list["Address"]:
        return [
            Address(self.level - 1, 2 * self.row + up, 2 * self.column + right) for up in (0, 1) for right in (0, 1)
        ]


class Tile(NamedTuple):
    # Cells by level. There are none where the layer is absent.
    levels: dict[int, Array]
    # Longitudes and latitudes along the rim of what no raster covers.
    gaps: Array

    @property
    def nbytes(self) -> int:
        return self.gaps.nbytes + sum(moments.nbytes for moments in self.levels.values())


CoarseTiles = dict[tuple[str, Address], Tile]
_NO_GAPS = np.empty((0, 2))
_recent: RecentlyUsed[Tile] = RecentlyUsed(192 * 2**20)


def addresses(span: cells.Span) -> list[Address]:
    """The tiles that hold these cells."""
    level = min(span.level, cells.SHEET_LEVEL)
    return [Address(level, row, column) for row, column in span.at(level + cells.TILE_DOUBLINGS).places()]


@dataclass
class TileStore:
    """A folder or URI. Any process may build a missing tile: a tile appears whole, and all builds of it are equal."""

    folder: str
    broadcast: CoarseTiles = field(default_factory=dict, repr=False)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return TileStore, (self.folder,)

    def cells(self, layer: Layer, span: cells.Span) -> Array | None:
        """The moments of these cells, or None if the layer is absent from all of them."""
        moments = None
        for address in addresses(span):
            part = self.tile(layer, address, span.level).levels.get(span.level)
            if part is None:
                continue
            if moments is None:
                moments = np.zeros((layer.channel_count, *span.shape, 4), np.float32)
            size = part.shape[1]
            row, column = address.row * size - span.row0, address.column * size - span.column0
            source = part[:, max(-row, 0) : span.shape[0] - row, max(-column, 0) : span.shape[1] - column]
            moments[:, max(row, 0) : row + size, max(column, 0) : column + size] = source
        return moments

    def tile(self, layer: Layer, address: Address, level: int) -> Tile:
        """The tile, with at least the levels from `level` up."""
        if level < BROADCAST_LEVEL:
            return _recent.get((self.folder, layer.key, address), lambda: self._load_or_build(layer, address))
        if (layer.key, address) in self.broadcast:
            return self.broadcast[layer.key, address]

        def coarse_part() -> Tile:
            whole = self.tile(layer, address, address.level)
            return Tile({key: part for key, part in whole.levels.items() if key >= BROADCAST_LEVEL}, whole.gaps)

        return _recent.get((self.folder, layer.key, address, BROADCAST_LEVEL), coarse_part)

    def build(self, layer: Layer, address: Address) -> None:
        self._load_or_build(layer, address)

    def missing(self, layer: Layer, wanted: list[Address]) -> list[Address]:
        """The tiles to sample from the rasters before these can be had. They may be built in any order."""
        system, folder = filesystem(f"{self.folder}/{layer.key}")
        present = {entry.base_name for entry in system.get_file_info(fs.FileSelector(folder, allow_not_found=True))}

        def descend(address: Address) -> Iterator[Address]:
            if _file_name(address) in present:
                return
            if _sampling_level(layer, address) is not None or _is_absent(layer, address):
                yield address
            else:
                for child in address.children:
                    yield from descend(child)

        return [found for address in wanted for found in descend(address)]

    def _load_or_build(self, layer: Layer, address: Address) -> Tile:
        system, path = filesystem(f"{self.folder}/{layer.key}/{_file_name(address)}")
        try:
            with system.open_input_stream(path) as file, np.load(io.BytesIO(file.read())) as stored:
                moments, gaps = stored["moments"], stored["gaps"]
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            moments, gaps = self._build(layer, address)
            self._save(system, path, moments, gaps)
        levels = {address.level: moments} if moments.size else {}
        if levels and address.level == cells.SHEET_LEVEL:
            for level in range(address.level, cells.COARSEST_LEVEL):
                levels[level + 1] = coarsen(levels[level])
        return Tile(levels, gaps)

    def _save(self, system: fs.FileSystem, path: str, moments: Array, gaps: Array) -> None:
        content, draft = io.BytesIO(), f"{path}.{uuid.uuid4().hex[:12]}.draft"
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

    def _build(self, layer: Layer, address: Address) -> tuple[Array, Array]:
        if _is_absent(layer, address):
            return np.empty(0, np.float32), _NO_GAPS
        level, gaps = _sampling_level(layer, address), [_NO_GAPS]
        if level is None:
            level = address.level - 1
            moments = self._join(layer, address, gaps)
        else:
            moments = sample_cells(layer, Patch(address.span.box, level), address.span.at(level), gaps)
        for _ in range(level, address.level):
            moments = coarsen(moments)
        rim = np.concatenate(gaps)
        # One point in each eighth of a cell is enough.
        keys = cells.cell_keys(rim[:, 0], rim[:, 1], address.level - 3)
        return moments, rim[np.unique(keys, return_index=True)[1]]

    def _join(self, layer: Layer, address: Address, gaps: list[Array]) -> Array:
        quarters = []
        for child in address.children:
            tile = self.tile(layer, child, child.level)
            gaps.append(tile.gaps)
            if tile.levels:
                quarters.append(tile.levels[child.level])
            else:
                # Zeros beside a mountain lake would ruin the variance of the cells that hold both.
                quarters.append(_absent_quarter(layer, child))
        return np.concatenate([np.concatenate(quarters[:2], axis=2), np.concatenate(quarters[2:], axis=2)], axis=1)


def _absent_quarter(layer: Layer, address: Address) -> Array:
    return sample_cells(layer, Patch(address.span.box, address.level), address.span)


def _file_name(address: Address) -> str:
    return "{}_{}_{}.npz".format(*address)


def _is_absent(layer: Layer, address: Address) -> bool:
    return layer.absent_from(address.span.box, address.level - cells.UNSTORED_LEVELS)


def _sampling_level(layer: Layer, address: Address) -> int | None:
    """The level at which to sample a tile; None if its rasters are so fine that it is made from its children."""
    box = address.span.box
    finer = [relief.level for relief in layer.reliefs if relief.level < address.level and relief.touches(box)[0]]
    level = min(finer, default=address.level)
    return level if level >= address.level - cells.UNSTORED_LEVELS else None
