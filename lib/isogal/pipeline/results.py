"""What the stages hand on: Parquet tables that are named by fingerprint and never changed.

A stage writes into a new folder, and then leaves a receipt. Without a receipt a folder counts for nothing, so
a stage that was killed does no harm, and stages of different countries need no lock between them.
"""

import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.dataset as ds

from isogal.pipeline.output import Output
from isogal.pipeline.place import Place

STATION_STAGES = ("ingest", "homogenize", "correct")
STAGES = (*STATION_STAGES, "assess", "grid", "publish")


@dataclass(frozen=True)
class Result:
    folder: Place
    files: list[str]
    facts: dict[str, Any]

    @property
    def parts(self) -> list[Place]:
        """The files of its table."""
        return [self.folder / name for name in self.files if name.endswith(".parquet")]

    def dataset(self, schema: pa.Schema) -> ds.Dataset:
        return ds.dataset([part.path for part in self.parts], schema, "parquet", self.folder.system)


@dataclass(frozen=True)
class Results:
    output: Output

    def receipt(self, stage: str, fingerprint: str) -> Place:
        return self.output.work / stage / f"{fingerprint}.json"

    def find(self, stage: str, fingerprint: str) -> Result | None:
        """The stored result, unless a file of it has been lost."""
        receipt = self.receipt(stage, fingerprint).read_json()
        if receipt is None:
            return None
        folder = self.output.work / stage / receipt["folder"]
        if not receipt["files"].items() <= folder.file_sizes().items():
            return None
        return Result(folder, sorted(receipt["files"]), receipt["facts"])

    @contextmanager
    def attempt(self, stage: str) -> Iterator[Place]:
        """Yield a new folder, which is removed again if the stage fails."""
        folder = self.output.work / stage / uuid.uuid4().hex[:16]
        try:
            yield folder
        except BaseException:
            with suppress(OSError):
                folder.remove()
            raise

    def keep(
        self, stage: str, fingerprint: str, folder: Place, facts: dict[str, Any], names: Sequence[str] | None = None
    ) -> Result:
        """The result is the files with these `names`, or else all of the folder."""
        sizes = folder.file_sizes()
        files = sizes if names is None else {name: sizes[name] for name in names}
        relative = folder.path.removeprefix(f"{(self.output.work / stage).path}/")
        self.receipt(stage, fingerprint).write_json({"folder": relative, "files": files, "facts": facts})
        return Result(folder, sorted(files), facts)
