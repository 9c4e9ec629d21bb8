from typing import Annotated

import typer

from isogal.cli.arguments import AsOfRun, OutFolder, ProjectFile


def command(
    project: ProjectFile,
    station: Annotated[
        str,
        typer.Argument(
            metavar="STATION",
            help="Its id, FILE:LINE, or LONGITUDE,LATITUDE for the nearest. Put -- before a leading minus.",
        ),
    ],
    source: Annotated[str | None, typer.Option(metavar="NAME", help="Look in this source only.")] = None,
    out: OutFolder = None,
    run: AsOfRun = None,
) -> None:
    """Follow one station from its line in the file to its anomaly, with its neighbours and flags. No Java."""
    from isogal.pipeline.output import Output
    from isogal.pipeline.reading import open_table
    from isogal.pipeline.runs import find_run
    from isogal.products.explain import explain
    from isogal.products.lookup import find
    from isogal.project import load_project

    settings, chosen = load_project(project), find_run(Output.of(project, out), run)
    stations, rejected = (open_table(project, out, name, chosen.run_id) for name in ("stations", "rejected"))
    rows = find(stations, rejected, station, source)
    print(f"\n\n{'-' * 80}\n\n".join(explain(settings, stations, row, chosen.sources) for row in rows))
