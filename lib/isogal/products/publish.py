"""All the products of a run, written into one folder."""

from pathlib import Path
from typing import Any

import pyarrow as pa

from isogal.base.progress import progress
from isogal.compilation import Compilation
from isogal.products.grid_files import write_grids
from isogal.project import Project

# Besides the quality columns.
NEEDED_COLUMNS = (
    "source",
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


def publish(project: Project, compilation: Compilation, rejected: pa.Table, run: dict[str, Any], folder: Path) -> None:
    """Write the grids, the print figures and report.html into a local folder. `rejected` may be a sample."""
    # Matplotlib is slow to import, and a run that changes nothing needs only the columns above.
    from isogal.products.report.writing import write_report

    folder.mkdir(parents=True, exist_ok=True)
    with progress("Grid files"):
        write_grids(project, compilation.grids, folder, run["run_id"])
    with progress("Figures and report"):
        write_report(project, compilation, rejected, run, folder)
