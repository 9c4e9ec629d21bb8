"""The demo's record of what it wrote, so that it never overwrites a file of the user's."""

import hashlib
import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from isogal.base.errors import InputError
from isogal.base.files import atomic_write

_RECORD = ".isogal-demo.json"


def _digests(folder: Path, name: str) -> dict[str, str]:
    """Every file at or under a name in the folder."""
    digests = {}
    for path in [folder / name, *(folder / name).rglob("*")]:
        # GDAL and QGIS leave these beside a raster that they have shown.
        if path.is_file() and not path.name.endswith(".aux.xml"):
            with path.open("rb") as file:
                digests[path.relative_to(folder).as_posix()] = hashlib.file_digest(file, "sha256").hexdigest()
    return digests


class DemoFolder:
    """Each top-level file or folder is recorded with the recipe that made it and the hashes of its files."""

    def __init__(self, path: Path) -> None:
        if path.exists() and not path.is_dir():
            raise InputError(f"{path}: is a file. Give the demo a new or empty folder.")
        self.path = path
        try:
            self._entries = json.loads((path / _RECORD).read_text(encoding="utf-8"))
        except (FileNotFoundError, ValueError):
            self._entries = {}

    def holds(self, name: str, recipe: str) -> bool:
        """Whether the entry is whole and made by this recipe. Raises if writing it would destroy anything else."""
        entry = self._entries.get(name, {"recipe": None, "files": {}})
        present = _digests(self.path, name)
        for file, digest in present.items():
            if entry["files"].get(file) != digest:
                cause = "has been changed since the demo wrote it" if file in entry["files"] else "is not the demo's"
                raise InputError(
                    f"{self.path / file}: {cause}, and would be overwritten. Give the demo a new or empty folder, "
                    "or use `isogal run` on the project as it is."
                )
        return bool(entry["recipe"] == recipe and present == entry["files"])

    def check_output(self, name: str) -> None:
        """A run would replace the tables and products of an output folder that another project made."""
        if not self._entries and any((self.path / name).glob("*")):
            raise InputError(f"{self.path / name}: is not the demo's. Give the demo a new or empty folder.")

    @contextmanager
    def writing(self, name: str, recipe: str) -> Iterator[Path]:
        """Yield a draft path, which takes the entry's place if the block succeeds. Ask `holds` first."""
        self.path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=self.path) as scratch:
            yield Path(scratch) / name
            if (self.path / name).is_dir():
                shutil.rmtree(self.path / name)
            (self.path / name).unlink(missing_ok=True)
            self._entries[name] = {"recipe": recipe, "files": _digests(Path(scratch), name)}
            with atomic_write(self.path / _RECORD) as draft:
                draft.write_text(json.dumps(self._entries, indent=1), encoding="utf-8")
            (Path(scratch) / name).rename(self.path / name)
