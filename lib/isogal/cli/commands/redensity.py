"""`isogal redensity`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    grid: Annotated[str, typer.Argument(help="The grid.nc of a run.")],
    density: Annotated[float, typer.Option(help="The new rock density in kg/m³.")],
    out: Annotated[Path, typer.Option(help="Folder for the new grid files.")],
) -> None:
    """Write a published grid again at another density, without the stations or the DEM."""
    from isogal.tools.redensity import redensity

    before = redensity(grid, density, out)
    print(f"Density {before:g} changed to {density:g} kg/m³. The grids are in {out}")
