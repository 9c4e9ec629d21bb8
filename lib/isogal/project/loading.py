"""From a TOML file to a Project."""

import os
import tomllib

from isogal.base.files import localize
from isogal.project.root import Project


def load_project(project: "str | os.PathLike[str] | Project") -> Project:
    """Read and check a project file. A Project passes through."""
    if isinstance(project, Project):
        return project
    path = localize(os.fspath(project))
    return Project.model_validate(tomllib.loads(path.read_text()), context={"folder": path.parent})
