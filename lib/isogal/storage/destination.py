"""Where a command writes its file or folder: a local path, which is uploaded afterwards if a URI was asked for."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath

from isogal.base.errors import InputError
from isogal.base.files import expand, is_folder, is_remote, list_files, normalize
from isogal.storage.path import StoragePath


@contextmanager
def output_folder_at(location: str, fetch: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a local folder, whose files are at `location` if the block succeeds.

    The files named in `fetch` are in it beforehand if they exist, and are removed if the block removes them.
    """
    if not is_remote(location):
        yield Path(normalize(location))
        return
    target = StoragePath.at(location)
    with tempfile.TemporaryDirectory(prefix="isogal-output-") as scratch:
        local = StoragePath.at(scratch)
        fetched = {name for name in fetch if (target / name).exists()}
        for name in fetched:
            (local / name).copy_from(target / name)
        try:
            yield Path(local.path)
        except InputError as error:
            raise InputError(str(error).replace(local.path, target.location)) from None
        written = local.file_sizes()
        for name in written:
            (target / name).copy_from(local / name)
        for name in fetched - written.keys():
            (target / name).remove()


@contextmanager
def output_file_at(location: str, fetch: Iterable[str] = (), protect: Iterable[str] = ()) -> Iterator[Path]:
    """As `output_folder_at`, for one file and any that are written beside it.

    `fetch` has the endings of the files of the same stem that the block reads or may remove. An object that one
    of the patterns in `protect` names is not overwritten.
    """
    plain = normalize(location)
    if not is_remote(plain):
        yield Path(plain)
        return
    folder, _, name = plain.rpartition("/")
    if folder.endswith("/"):
        raise InputError(f"{location}: is a bucket. Name a file in it.")
    if any(is_same_place(file, plain) for pattern in protect if is_remote(pattern) for file in _files_of(pattern)):
        raise InputError(
            f"{location}: this is one of the station files, and would be overwritten. Choose another --out."
        )
    with output_folder_at(folder, [PurePath(name).stem + ending for ending in fetch]) as local:
        yield local / name


def _files_of(pattern: str) -> list[str]:
    return [f"{pattern}/{name}" for name in list_files(pattern, True)] if is_folder(pattern) else expand(pattern)


def is_same_place(one: str, other: str) -> bool:
    """Whether two paths or URIs name one file or folder, as s3:// and s3a:// do."""
    first, second = StoragePath.at(one), StoragePath.at(other)
    return (first.system.type_name, first.path) == (second.system.type_name, second.path)
