"""products/public/: grid files, figures and a report that are made from the public grid, and from no station."""

from pathlib import Path

import xarray as xr

from isogal.project import Project
from isogal.stages.publish.attribution import Attribution
from isogal.stages.publish.grid_files import write_grid
from isogal.stages.publish.grid_statistics import grid_statistics, write_statistics
from isogal.stages.publish.report.render import write_public_report

# Only what is listed here is published. Before a variable is added, make sure that it is one of these:
# a function of the Bouguer grid, the terrain and global models; or given by blocks (stages/grid/public_grid.py).
# A difference of two interpolations, such as `method_spread`, vanishes at the stations and so shows them.
_SAFE_VARIABLES = frozenset(
    (
        *("complete_bouguer_anomaly", "free_air_anomaly", "simple_bouguer_anomaly", "uncertainty", "data_kind"),
        *("mass_correction", "terrain_correction", "bathymetric_correction", "lake_correction", "ice_correction"),
        *("ellipsoidal_height", "physical_height", "indirect_effect", "density_model"),
        *("model_bouguer_anomaly", "terrestrial_less_model", "true_atmospheric_correction"),
        *("isostatic_effect", "isostatic_residual", "distant_relief_effect", "distant_compensation"),
        *("moho_effect", "stripped_bouguer_anomaly"),
        *(f"{name}_{part}" for name in ("polynomial", "butterworth", "shepard") for part in ("regional", "residual")),
    )
)
_SAFE_PREFIX = "terrain_correction_zone_"
_SAFE_ATTRIBUTES = ("Conventions", "spacing", "method", "frame", "heights", "density", "radius")


def safe_part(grid: xr.Dataset) -> xr.Dataset:
    """The variables and attributes of the public grid that are known to tell nothing of single stations."""
    grid = grid.set_coords("crs")
    safe = grid[[name for name in grid.data_vars if name in _SAFE_VARIABLES or str(name).startswith(_SAFE_PREFIX)]]
    safe.attrs = {name: grid.attrs[name] for name in _SAFE_ATTRIBUTES}
    return safe


def write_public_folder(
    project: Project, grid: xr.Dataset, attribution: Attribution, cv_rms: float | None, folder: Path
) -> None:
    """It is given no stations, no summary and no provenance, so that nothing added to those can reach the folder."""
    grid = safe_part(grid)
    write_grid(grid.assign_attrs(attribution.attributes), folder, project.grid.formats)
    table = grid_statistics(grid)
    write_statistics([table], folder / "statistics.csv")
    write_public_report(project, grid, attribution, table, cv_rms, folder)
