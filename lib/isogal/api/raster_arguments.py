"""The rasters that a caller gives as arguments, as the entries of a project."""

import os
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from isogal.base.arguments import wrong_type
from isogal.base.errors import InputError

_ACCEPTED = "a path, an xarray.DataArray, a dict with one of those under `path`, or a list of them"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """For the files of DataArrays. Each is named after its argument, and errors leave the folder out."""
    with tempfile.TemporaryDirectory(prefix="isogal-rasters-") as folder:
        try:
            yield Path(folder)
        except InputError as error:
            error.args = (str(error).replace(folder + os.sep, ""),)
            raise


def raster_entries(name: str, given: object, folder: Path) -> list[dict[str, Any]]:
    """The keys of one table, such as `[[dem]]`, for each raster. DataArrays are written into `folder`."""
    listed = given if isinstance(given, Sequence) and not isinstance(given, str | bytes) else [given]
    entries = []
    for number, raster in enumerate(listed, 1):
        # An xarray.Dataset is a Mapping too.
        keys = dict(raster) if isinstance(raster, Mapping) and not _is_xarray(raster, "Dataset") else {"path": raster}
        path = keys.get("path")
        if _is_xarray(path, "DataArray"):
            from isogal.api.data_arrays import write_data_array

            label = name if len(listed) == 1 else f"{name} {number}"
            write_data_array(label, keys["path"], folder / label, has_crs=bool(keys.get("crs")))
            keys["path"] = folder / label
        elif not isinstance(path, str | os.PathLike | list | tuple):
            raise wrong_type(name, path, _ACCEPTED)
        entries.append(keys)
    return entries


def _is_xarray(value: object, kind: str) -> bool:
    """Without importing xarray, which is slow: a caller who has one of its objects has imported it."""
    return "xarray" in sys.modules and isinstance(value, getattr(sys.modules["xarray"], kind))
