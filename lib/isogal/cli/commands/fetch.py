from typing import Annotated

import typer

from isogal.cli.arguments import ProjectFile


def command(
    project: ProjectFile,
    out: Annotated[
        str | None,
        typer.Option(
            metavar="DIR", help="Fill this folder or URI, for ISOGAL_DOWNLOADS on a machine with no internet."
        ),
    ] = None,
) -> None:
    """Download the terrain, geoids and models that the project names as public:, so that runs need no network."""
    from isogal.project import load_project
    from isogal.public_data.folder import DownloadFolder
    from isogal.stages.public_inputs import resolve_public

    fetched = resolve_public(load_project(project), nodes=True, folder=out)
    if not fetched.downloads and fetched.without_tiles is None:
        print("The project names nothing as public:, so there is nothing to fetch.")
        return
    print(f"The project's {len(fetched.downloads):,} public files are in {DownloadFolder(out).location}.")
    if out:
        print("Set ISOGAL_DOWNLOADS to that folder, or to a copy that every machine can read.")
