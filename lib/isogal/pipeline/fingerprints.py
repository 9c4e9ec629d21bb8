"""Hashes of inputs, settings and code. A result is reused exactly when its fingerprint is the same."""

import hashlib
import json
import platform
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyproj

import isogal
from isogal.base.errors import InputError
from isogal.base.files import cache_folder, expand, filesystem, is_uri, replacing, stamp
from isogal.base.parallel import map_threads

_PACKAGES = (
    "pyspark",
    "delta-spark",
    "deltalake",
    "pyarrow",
    "numpy",
    "scipy",
    "numba",
    "pyproj",
    "rasterio",
    "pyharm",
)
# The hash of a larger file is remembered until its size, its date or its inode changes.
_REMEMBER_FROM_BYTES = 1 << 20


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:24]


@cache
def code_digest(*folders: str) -> str:
    """The algorithm's version is its source code, since a number kept by hand can be forgotten."""
    package = Path(isogal.__file__).parent
    paths = [path for folder in folders for path in sorted((package / folder).rglob("*"))]
    sources = [path for path in paths if path.is_file() and "__pycache__" not in path.parts]
    return digest([hashlib.sha256(path.read_bytes()).hexdigest() for path in sources])


def package_versions() -> dict[str, str]:
    own = {"isogal": isogal.__version__, "python": platform.python_version(), "PROJ": pyproj.proj_version_str}
    return own | {name: version(name) for name in _PACKAGES}


def file_hashes(locations: Iterable[str]) -> dict[str, str]:
    """SHA-256 of each file's content."""
    unique = sorted(set(locations))
    return dict(zip(unique, map_threads(_file_hash, unique), strict=True))


def _file_hash(location: str) -> str:
    system, path = filesystem(location)
    is_costly = is_uri(location) or (system.get_file_info(path).size or 0) >= _REMEMBER_FROM_BYTES
    changed = None if is_uri(location) else Path(path).stat().st_ctime_ns
    memory = cache_folder() / "hashes" / digest(stamp(location), changed)
    if is_costly and memory.is_file():
        return memory.read_text()
    hashed = hashlib.sha256()
    try:
        with system.open_input_stream(path, None) as stream:
            while block := stream.read(1 << 22):
                hashed.update(block)
    except OSError as error:
        raise InputError(f"{location}: cannot be read ({error}). Mend its permissions, or copy it again.") from error
    if is_costly:
        with replacing(memory) as draft:
            draft.write_text(hashed.hexdigest())
    return hashed.hexdigest()


def named_files(settings: Any) -> Iterator[str]:
    """The files behind every location in dumped settings. Locations are absolute, which tells them from other text."""
    if isinstance(settings, dict | list | tuple):
        for value in settings.values() if isinstance(settings, dict) else settings:
            yield from named_files(value)
    elif isinstance(settings, str) and (is_uri(settings) or Path(settings).is_absolute()):
        yield from expand(settings)
