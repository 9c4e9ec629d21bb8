"""All the products of a run, written into one folder."""

from pathlib import Path

import pyarrow as pa

from isogal.base.progress import progress
from isogal.project import Project
from isogal.stages.grid import Compilation
from isogal.stages.publish.grid_files import write_grids
from isogal.stages.publish.provenance import Provenance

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


def publish(project: Project, compilation: Compilation, rejected: pa.Table, run: Provenance, folder: Path) -> None:
    """Write the grids, the print figures and report.html into a local folder. `rejected` may be a sample."""
    # Matplotlib is slow to import, and a run that changes nothing needs only the columns above.
    from isogal.stages.publish.report.render import write_report

    folder.mkdir(parents=True, exist_ok=True)
    with progress("Grid files"):
        write_grids(project, compilation.grids, folder, run["run_id"])
    with progress("Figures and report"):
        write_report(project, compilation, rejected, run, folder)
