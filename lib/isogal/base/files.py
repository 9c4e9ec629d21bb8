"""Locations (paths, globs and URIs), the cache folder, and writes that are all or nothing."""

import fnmatch
import glob
import hashlib
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs
from pyarrow import fs

from isogal.base.errors import InputError

_URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")
_WILDCARD = re.compile(r"[*?\[]")


def is_uri(location: str) -> bool:
    return bool(_URI.match(location))


def filesystem(location: str) -> tuple[fs.FileSystem, str]:
    """The Arrow file system of a path or URI, and the path inside it."""
    if not is_uri(location):
        return fs.LocalFileSystem(), str(Path(location).absolute())
    try:
        return fs.FileSystem.from_uri(re.sub(r"^s3[an]://", "s3://", location))
    except (OSError, ValueError) as error:
        raise InputError(f"{location}: cannot be reached ({error}). Use a path, or file, s3, gs or hdfs.") from error


def cache_folder() -> Path:
    """Where isogal keeps what it can make again: $ISOGAL_CACHE, else the user's cache, else the temporary folder."""
    folder = Path(os.environ.get("ISOGAL_CACHE") or platformdirs.user_cache_path("isogal"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return _private_folder()
    return folder if os.access(folder, os.W_OK) else _private_folder()


def _private_folder() -> Path:
    """Executors often have no home. Compiled code is loaded from here, so no other user may own it."""
    folder = Path(tempfile.gettempdir()) / f"isogal-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    return folder if folder.lstat().st_uid == os.getuid() else Path(tempfile.mkdtemp(prefix="isogal-"))


def expand(pattern: str) -> list[str]:
    """The files that a path, glob or URI names, sorted. None is an error."""
    found = _expand_uri(pattern) if is_uri(pattern) else _expand_path(pattern)
    if not found:
        raise InputError(f"{pattern}: no such file. Paths are relative to the project file; check the spelling.")
    return sorted(found)


def _expand_path(pattern: str) -> list[str]:
    # Brackets in the name of a folder that exists are no wildcard.
    path = Path(pattern)
    if path.is_file():
        return [pattern]
    folder = next((parent for parent in path.parents if parent.is_dir()), Path())
    matches = glob.glob(str(path.relative_to(folder)), root_dir=folder, recursive=True)  # noqa: PTH207
    return [str(folder / match) for match in matches if (folder / match).is_file()]


def _expand_uri(pattern: str) -> list[str]:
    wildcard = _WILDCARD.search(pattern)
    if not wildcard:
        system, path = filesystem(pattern)
        return [pattern] if system.get_file_info(path).type == fs.FileType.File else []
    folder = pattern[: pattern.rfind("/", 0, wildcard.start())]
    rest = pattern[len(folder) + 1 :]
    system, path = filesystem(folder)
    entries = system.get_file_info(fs.FileSelector(path, allow_not_found=True, recursive="/" in rest))
    names = [entry.path[len(path) :].lstrip("/") for entry in entries if entry.type == fs.FileType.File]
    return [f"{folder}/{name}" for name in names if fnmatch.fnmatchcase(name, rest)]


def file_signature(location: str) -> str:
    """Changes whenever the file is written. On a disk it holds the inode's time, which no program can set back."""
    system, path = filesystem(location)
    entry = system.get_file_info(path)
    status = Path(path).stat() if entry.is_file and isinstance(system, fs.LocalFileSystem) else None
    return f"{location}|{entry.size}|{entry.mtime_ns}|{status and (status.st_ino, status.st_ctime_ns)}"


def localize(location: str) -> Path:
    """A local file with the content of a path or URI. A remote file is fetched once into the cache."""
    system, path = filesystem(location)
    if isinstance(system, fs.LocalFileSystem):
        return Path(path)
    local = (
        cache_folder() / "inputs" / hashlib.sha256(file_signature(location).encode()).hexdigest()[:24] / Path(path).name
    )
    if not local.exists():
        with atomic_write(local) as draft, system.open_input_stream(path, None) as source, draft.open("wb") as target:
            shutil.copyfileobj(source, target)
    return local


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a draft path beside `path`, and rename it into place only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex[:12]}.{path.name}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
