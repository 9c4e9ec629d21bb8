import posixpath
from typing import Annotated

import typer


def command(
    folder: Annotated[str, typer.Argument(metavar="[DIR]", help="Where to write it: a path or URI.")] = "isogal-demo",
    size: Annotated[
        str, typer.Option(metavar="NAME", help="small (2,000 stations), default (20,000) or pan-alpine (1,076,871).")
    ] = "default",
    multiplier: Annotated[
        int,
        typer.Option(metavar="N", min=1, max=100, help="N times the stations on the same terrain, as project-xN.toml."),
    ] = 1,
    write_only: Annotated[bool, typer.Option("--write-only", help="Write the project, but do not run it.")] = False,
) -> None:
    """Write a synthetic project of several countries, run it, and say how close it came to the truth."""
    import xarray as xr

    from isogal.base.files import is_remote, localize
    from isogal.demo import write_demo
    from isogal.demo.score import NEEDED_COLUMNS, score
    from isogal.pipeline.api import run
    from isogal.project import load_project
    from isogal.storage.destination import output_folder_at
    from isogal.storage.reading import read_table

    with output_folder_at(folder) as local:
        written = write_demo(local, size, multiplier)
    project = posixpath.join(folder, written.name) if is_remote(folder) else str(written)
    if write_only:
        print(project)
        return
    out = posixpath.join(posixpath.dirname(project), written.stem.replace("project", "out"))
    summary = run(project, out, parquet_fallback=True)
    stations = read_table(project, out, "stations", NEEDED_COLUMNS)
    grid = xr.load_dataset(localize(f"{summary.products}/grid.nc"))
    print(summary, score(load_project(project), stations, grid), sep="\n")
    print(f"Open {summary.products}/report.html")
