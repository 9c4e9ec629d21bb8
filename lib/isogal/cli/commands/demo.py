from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write it.")] = Path("isogal-demo"),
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

    from isogal.demo import write_demo
    from isogal.demo.score import NEEDED_COLUMNS, score
    from isogal.pipeline.api import run
    from isogal.project import load_project
    from isogal.storage.reading import read_table

    project = write_demo(folder, size, multiplier)
    if write_only:
        print(project)
        return
    out = project.with_name(project.stem.replace("project", "out"))
    summary = run(project, out, parquet_fallback=True)
    products = Path(summary.products)
    stations = read_table(project, out, "stations", NEEDED_COLUMNS)
    print(summary, score(load_project(project), stations, xr.load_dataset(products / "grid.nc")), sep="\n")
    print(f"Open {products / 'report.html'}")
