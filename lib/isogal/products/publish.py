"""All the products of a run, written into one folder."""

import html
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from isogal.project import Project

if TYPE_CHECKING:
    from isogal.compilation import Compilation

NEEDED_COLUMNS = (
    "source",
    "country",
    "station_id",
    "kind",
    "file",
    "line",
    "longitude",
    "latitude",
    "physical_height",
    "height_residual",
    "mass_correction",
    "complete_bouguer_anomaly",
    "flags",
)


def publish(project: Project, compilation: "Compilation", rejected: pa.Table, run: dict[str, Any], folder: Path) -> None:
    """Write the grids, the print figures and report.html into a local folder."""
    from isogal.products.grid_files import write_grids

    folder.mkdir(parents=True, exist_ok=True)
    write_grids(project, compilation.grids, folder, run["run_id"])
    text = html.escape(json.dumps({"run": run, "summary": compilation.summary}, indent=1, default=str))
    (folder / "report.html").write_text(f"<!doctype html><meta charset=utf-8><pre>{text}</pre>", encoding="utf-8")
