"""`isogal init`."""

from pathlib import Path
from typing import Annotated

import typer

from isogal.base.errors import InputError

_FILE_SUFFIXES = (".csv", ".txt", ".dat", ".xyz", ".xlsx", ".parquet", ".gpkg", ".gz", ".xz", ".zip", ".toml")


def command(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[DIR] [STATIONS]...", help="The folder (default: this one), and any station files."),
    ] = None,
    country: Annotated[str | None, typer.Option(help="Country code of those stations.")] = None,
) -> None:
    """Write a commented project.toml. For each station file, propose its [[source]]."""
    from isogal.base.files import atomic_write
    from isogal.base.progress import log
    from isogal.cli.project_template import project_text, source_text
    from isogal.tools.propose_source import propose

    files = [path for path in paths or [] if path.is_file()]
    folders = [path for path in paths or [] if not path.is_file()] or [Path()]
    for path in folders:
        if not path.is_dir() and (len(folders) > 1 or path.suffix.lower() in _FILE_SUFFIXES):
            raise InputError(f"{path}: no such file. Give at most one folder, and station files that exist.")
    folder = folders[0]
    target = folders[0] / "project.toml"
    proposals = [propose(str(file), country=country) for file in files]
    sources = [source_text(proposal, folder, proposals[:index]) for index, proposal in enumerate(proposals)]
    if sources:
        print("\n".join(sources))
    if target.exists():
        if not sources:
            raise InputError(f"{target}: it exists already. Remove it, or name another folder.")
        log.warning("%s exists and is left as it is. Add the lines above to it.", target)
        return
    with atomic_write(target) as draft:
        draft.write_text(project_text(folder.resolve().name or "gravity", sources), encoding="utf-8")
    print(f"# Wrote {target}. Fill in the lines marked CHECK, then: isogal check {target}")
