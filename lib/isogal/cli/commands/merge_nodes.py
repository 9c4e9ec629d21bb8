"""`isogal merge-nodes`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    files: Annotated[list[str], typer.Argument(help="The providers' files from `isogal exchange`.")],
    out: Annotated[Path, typer.Option(help="Folder for the common grid.")],
) -> None:
    """Join the providers' nodes into the common grid."""
    from isogal.base.files import expand
    from isogal.stages.grid.exchange.rounds import merge_nodes
    from isogal.stages.publish.grid_files import write_grid

    grid = merge_nodes([location for pattern in files for location in expand(pattern)])
    write_grid(grid, out, ("surfer",))
    print(f"Joined {int(grid['uncertainty'].count()):,} nodes. The grids are in {out}")
