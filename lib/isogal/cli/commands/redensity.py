"""`isogal redensity`."""

from pathlib import Path
from typing import Annotated

import typer

from isogal.base.errors import InputError


def command(
    grid: Annotated[str, typer.Argument(help="The grid.nc of a run.")],
    density: Annotated[float, typer.Option(help="The new rock density in kg/m³.")],
    out: Annotated[Path, typer.Option(help="Folder for the new grid files.")],
) -> None:
    """Write a published grid again at another density, without the stations or the DEM."""
    from isogal.products.grid_files import write_grid
    from isogal.products.grid_files_density import at_density, read_grid

    if not 500 <= density <= 6000:
        raise InputError(f"--density: {density:g} is no rock density. Give it in kg/m³, such as 2400.")
    if Path(grid).resolve().parent == out.resolve():
        raise InputError(f"--out: {out} holds the grid itself, which would be overwritten. Choose another folder.")
    published = read_grid(grid)
    write_grid(at_density(published, density), out, ("table", "surfer"))
    print(f"Density {published.attrs['density']:g} changed to {density:g} kg/m³. The grids are in {out}")
