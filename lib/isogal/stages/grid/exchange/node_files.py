"""The files of grid nodes that providers exchange in place of their stations."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from isogal.base.arrays import Array, floats
from isogal.base.errors import InputError
from isogal.base.files import atomic_write, expand, localize
from isogal.project import Project

_COLUMNS = ("longitude", "latitude", "complete_bouguer_anomaly", "uncertainty")
_MARK = "# isogal nodes "


def conventions(project: Project) -> dict[str, Any]:
    """What must be the same for the anomalies of two providers to be comparable."""
    reduction = project.reduction
    density = reduction.density if isinstance(reduction.density, float) else "variable"
    return {"frame": project.frame, "heights": reduction.heights, "density": density, "radius": reduction.radius}


def provider(project: Project) -> str:
    """A name for this provider. It lists the sources, because providers may share a project's name."""
    return f"{project.name}: {', '.join(sorted(f'{source.country} {source.name}' for source in project.source))}"


def write_nodes(path: Path, nodes: Array, header: dict[str, Any]) -> None:
    """`nodes` has the rows longitude, latitude, anomaly and uncertainty."""
    with atomic_write(path) as draft, draft.open("w", encoding="utf-8") as file:
        file.write(f"{_MARK}{json.dumps(header)}\n{','.join(_COLUMNS)}\n")
        np.savetxt(file, nodes.T, "%.7f,%.7f,%.3f,%.3f")


def read_nodes(location: str) -> tuple[Array, dict[str, Any]]:
    path = localize(location)
    try:
        with path.open(encoding="utf-8-sig") as file:
            line = file.readline(1_000_000)
        if not line.startswith(_MARK):
            raise ValueError(f"line 1 does not start with {_MARK.strip()!r}")
        header = dict(json.loads(line.removeprefix(_MARK)))
        types = csv.ConvertOptions(column_types=dict.fromkeys(_COLUMNS, pa.float64()), include_columns=_COLUMNS)
        table = csv.read_csv(path, csv.ReadOptions(skip_rows=1), convert_options=types)
        nodes = np.array([floats(table, name) for name in _COLUMNS])
        if (bad := ~np.isfinite(nodes).all(axis=0) | (np.abs(nodes[1]) > 90) | (nodes[3] < 0)).any():
            raise ValueError(f"line {np.argmax(bad) + 3} has a missing or impossible number")
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{location}: not a file of nodes ({error}). Write it with `isogal exchange`.") from error
    return nodes, header


def require_same(location: str, header: dict[str, Any], expected: dict[str, Any]) -> None:
    for key, value in expected.items():
        if header.get(key) != value:
            found = f"its {key} is {header.get(key)!r} where {value!r} is expected"
            raise InputError(f"{location}: {found}. All providers must reduce and grid alike; agree on one value.")


def neighbour_nodes(project: Project) -> Array:
    """The nodes of `grid.neighbour_nodes`, without any that this provider wrote itself."""
    parts = [np.empty((4, 0))]
    for location in sorted({location for pattern in project.grid.neighbour_nodes for location in expand(pattern)}):
        nodes, header = read_nodes(location)
        require_same(location, header, conventions(project))
        if header.get("provider") != provider(project):
            parts.append(nodes)
    return np.hstack(parts)
