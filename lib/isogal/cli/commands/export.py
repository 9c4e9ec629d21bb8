from typing import Annotated

import typer

from isogal.cli.arguments import AsOfRun, OutFolder, ProjectFile


def command(
    project: ProjectFile,
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A path or URI. Ends in .csv, .gpkg or .parquet (GeoParquet).")
    ],
    source: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this source. Repeatable.")] = None,
    used_only: Annotated[bool, typer.Option("--used-only", help="Only the stations that entered the grid.")] = False,
    out: OutFolder = None,
    run: AsOfRun = None,
) -> None:
    """Write the stations for QGIS or a spreadsheet, without those of confidential sources. No Java."""
    from isogal.project import load_project
    from isogal.storage.destination import output_file_at
    from isogal.storage.reading import open_table
    from isogal.tools.export import export_stations

    settings = load_project(project)
    with output_file_at(file) as local:
        count = export_stations(settings, open_table(project, out, "stations", run), local, source or (), used_only)
    print(f"Wrote {count:,} stations to {file}")
    if secret := [one.name for one in settings.source if one.confidential]:
        print(f"Left out as confidential: {', '.join(secret)}")
