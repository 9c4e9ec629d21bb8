import os
import threading
from contextlib import suppress

import pytest
from pyarrow import fs

from isogal.storage import atomic_swap
from isogal.storage.path import StoragePath


def edition(root, number):
    folder = root / f"edition-{number}"
    for name in ("grid.nc", f"figures/only-{number}.png", "run.txt"):
        (folder / name).write_bytes(str(number).encode())
    return folder


def show(folder, root):
    with atomic_swap.replace_folder(folder, root / "products", root / "drafts", last="run.txt"):
        pass


@pytest.mark.parametrize("kind", ["disk", "disk without exchange", "store without rename"])
def test_the_folder_becomes_a_copy_with_nothing_left_over(tmp_path, monkeypatch, kind):
    root = StoragePath.at(str(tmp_path))
    if kind == "disk without exchange":
        monkeypatch.setattr(atomic_swap, "rename_exchange", lambda *_: False)
    if kind == "store without rename":
        root = StoragePath(fs.SubTreeFileSystem(str(tmp_path), fs.LocalFileSystem()), "bucket", "bucket")
    for number in (1, 2):
        show(edition(root, number), root)
    with (
        suppress(OSError),
        atomic_swap.replace_folder(edition(root, 3), root / "products", root / "drafts", last="run.txt"),
    ):
        raise OSError
    shown = {name: (root / "products" / name).read_bytes() for name in (root / "products").file_sizes()}
    assert shown == {"grid.nc": b"2", "figures/only-2.png": b"2", "run.txt": b"2"}
    assert not (root / "drafts").file_sizes()


def test_a_reader_never_finds_the_folder_absent_or_mixed(tmp_path):
    root = StoragePath.at(str(tmp_path))
    editions = [edition(root, number) for number in (1, 2)]
    show(editions[0], root)
    seen, ended = set(), threading.Event()

    def read():
        while not ended.is_set():
            try:
                folder = os.open(tmp_path / "products", os.O_RDONLY)
            except FileNotFoundError:
                seen.add("absent")
                continue
            # The folder that was opened may since have been replaced, and emptied.
            with suppress(FileNotFoundError):
                seen.add(b"".join(_content(folder, name) for name in ("grid.nc", "run.txt")))
            os.close(folder)

    reader = threading.Thread(target=read)
    reader.start()
    for turn in range(200):
        show(editions[turn % 2], root)
    ended.set()
    reader.join()
    assert seen == {b"11", b"22"}


def _content(folder, name):
    with os.fdopen(os.open(name, os.O_RDONLY, dir_fd=folder), "rb") as file:
        return file.read()
