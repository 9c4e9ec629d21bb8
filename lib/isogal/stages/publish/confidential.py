"""The one gate through which stations pass into a product or an export."""

from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from isogal.base.errors import InputError
from isogal.columns.optional import FILL_IN_SOURCE
from isogal.project import Project
from isogal.stages.assess.usage import confidential_sources


def public_sources(project: Project) -> list[str]:
    """The sources that the project lists and does not mark confidential. One renamed since a run is not among them."""
    secret = confidential_sources(project)
    names = dict.fromkeys([*(source.name for source in project.source), FILL_IN_SOURCE])
    return [name for name in names if name not in secret]


def publication_warning(project: Project) -> str | None:
    """What to tell a project that has a confidential source and no public folder."""
    if project.report.public_spacing or not confidential_sources(project):
        return None
    return (
        "products/ is not safe to publish: its grids and its report give away where the confidential stations are. "
        'Set public_spacing under [report], such as "4 km", and publish products/public/ alone.'
    )


def rows_of(table: pa.Table, sources: Iterable[str]) -> pa.Table:
    keep = pc.is_in(table["source"], pa.array(list(sources), pa.string()))
    return table if pc.all(keep).as_py() else table.filter(keep)


def check_sources(project: Project, names: Iterable[str]) -> None:
    known = [source.name for source in project.source]
    for name in names:
        if name not in known:
            raise InputError(f"source {name!r}: the project has none of this name. It has {', '.join(known)}.")
