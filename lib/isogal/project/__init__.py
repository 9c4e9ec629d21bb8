"""The typed project file."""

from isogal.project.loading import load_project
from isogal.project.project import Project

__all__ = ["Project", "load_project"]
