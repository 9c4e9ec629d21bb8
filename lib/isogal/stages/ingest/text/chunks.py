"""A text file as pieces of whole lines, which any process can fetch alone."""

import bz2
import codecs
import gzip
import hashlib
import lzma
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from isogal.base.errors import InputError
from isogal.base.files import atomic_write, cache_folder, file_signature, filesystem, localize
from isogal.stages.ingest.reader import Piece, readable
from isogal.stages.ingest.text.encoding import is_wide, odd_lines

PIECE_BYTES = 8 * 2**20
MAX_LINE_BYTES = 100_000
MAX_TEXT_BYTES = 100 * 10**9
# Station files shrink about fivefold.
MAX_COMPRESSION = 500
# How many lines a quoted cell may span.
MAX_QUOTED_LINES = 20

_PACKINGS = {
    b"\x1f\x8b": "gzip",
    b"BZh9": "bzip2",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"PK\x03\x04": "zip",
}


def packing_of(start: bytes) -> str | None:
    """The compression that a file's first bytes show."""
    if start[:3] == b"BZh" and start[4:7] == b"1AY":
        return "bzip2"
    return next((name for magic, name in _PACKINGS.items() if start.startswith(magic)), None)


def file_size(location: str) -> int:
    system, path = filesystem(location)
    return int(system.get_file_info(path).size)


def read_range(location: str, start: int, stop: int) -> bytes:
    system, path = filesystem(location)
    with readable(location, "a file"), system.open_input_file(path) as file:
        return bytes(file.read_at(stop - start, start))


@dataclass(frozen=True)
class Stream:
    """The bytes of a text, unpacked, and as UTF-8 if its `encoding` is a wide one."""

    location: str
    packing: str | None
    encoding: str | None = None

    @contextmanager
    def _open(self) -> Iterator[Any]:
        system, path = filesystem(self.location)
        with readable(self.location, f"{self.packing or 'plain'} text"), ExitStack() as stack:
            if self.packing == "zip":
                archive = stack.enter_context(zipfile.ZipFile(localize(self.location)))
                yield stack.enter_context(archive.open(self._only_member(archive)))
                return
            file = stack.enter_context(system.open_input_stream(path, None))
            openers: dict[str | None, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
            if self.packing == "zstd":
                file = stack.enter_context(pa.CompressedInputStream(file, "zstd"))
            yield stack.enter_context(openers[self.packing](file)) if self.packing in openers else file

    def _only_member(self, archive: zipfile.ZipFile) -> str:
        members = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if len(members) != 1:
            raise InputError(f"{self.location}: the archive holds {len(members)} files. Unpack it, and name the one.")
        return members[0]

    def start(self, size: int) -> bytes:
        """The first bytes, unpacked."""
        with self._open() as file:
            return bytes(file.read(size))

    def blocks(self) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(str(self.encoding))("replace") if is_wide(self.encoding) else None
        size = file_size(self.location)
        total = 0
        limit = min(MAX_TEXT_BYTES, max(MAX_COMPRESSION * size, 100 * 10**6))
        with self._open() as file:
            while block := file.read(PIECE_BYTES):
                total += len(block)
                if max(size, total) > limit:
                    raise InputError(
                        f"{self.location}: the limits are {MAX_TEXT_BYTES // 10**9} GB of text in one file, and "
                        f"{MAX_COMPRESSION}-fold compression. Unpack it or split it."
                    )
                yield decoder.decode(block).encode() if decoder else block

    def fetch(self, piece: Piece) -> bytes:
        if not self.packing and not is_wide(self.encoding):
            return read_range(self.location, piece.start, piece.stop)
        if piece.stop > 2 * PIECE_BYTES:
            return read_range(str(self._plain_copy()), piece.start, piece.stop)
        data = b""
        for block in self.blocks():
            data += block
            if len(data) >= piece.stop:
                break
        return data[piece.start : piece.stop]

    def _plain_copy(self) -> Path:
        """A packed file cannot be entered in the middle, so each machine unpacks a large one once."""
        place, version = (
            hashlib.sha256(key.encode()).hexdigest()[:24] for key in (repr(self), file_signature(self.location))
        )
        copy = cache_folder() / "unpacked" / place / f"{version}.txt"
        if not copy.exists():
            copy.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            for outdated in set(copy.parent.glob("[!.]*.txt")) - {copy}:
                outdated.unlink(missing_ok=True)
            with atomic_write(copy) as draft, draft.open("wb") as file:
                file.writelines(self.blocks())
        return copy


def _line_ends(block: bytes) -> Any:
    codes = np.frombuffer(block, np.uint8)
    ends = codes == ord("\n")
    if b"\r" in block:
        ends |= (codes == ord("\r")) & ~np.append(ends[1:], False)
    return np.flatnonzero(ends) + 1


def _cut(block: bytes, ends: Any) -> int:
    """How many lines of a block make a piece: all, unless the last ones are inside a quoted cell."""
    quotes = block.count(b'"', 0, ends[-1])
    for count in range(len(ends), max(len(ends) - MAX_QUOTED_LINES, 1), -1):
        if quotes % 2 == 0:
            return count
        quotes -= block.count(b'"', ends[count - 2], ends[count - 1])
    return len(ends)


def _with_last(blocks: Iterable[bytes]) -> Iterator[tuple[bytes, bool]]:
    previous = b""
    for block in blocks:
        if previous:
            yield previous, False
        previous = block
    yield previous, True


def scan(stream: Stream) -> tuple[list[Piece], bytes]:
    """The pieces of a text with their line numbers, and some lines that are not UTF-8, in one pass."""
    pieces: list[Piece] = []
    start = 0
    line = 1
    rest = b""
    evidence = b""
    for fresh, is_last in _with_last(stream.blocks()):
        block = rest + fresh
        # A return at the very end may be half of a Windows line end.
        ends = _line_ends(block if is_last else block.removesuffix(b"\r"))
        lengths = np.diff(ends, prepend=0, append=len(block))
        if lengths.max() > MAX_LINE_BYTES:
            raise InputError(
                f"{stream.location}, line {line + np.argmax(lengths > MAX_LINE_BYTES)}: longer than the limit of "
                f"{MAX_LINE_BYTES:,} bytes. Is this a table with one station on each line?"
            )
        if is_last:
            count = len(ends) + int(lengths[-1] > 0)
            size = len(block)
        else:
            count = _cut(block, ends) if len(ends) else 0
            size = int(ends[count - 1]) if count else 0
        if count:
            pieces.append(Piece(start, start + size, line, count))
            evidence = evidence or odd_lines(block[:size])
        start = start + size
        line = line + count
        rest = block[size:]
    return pieces, evidence
