"""The optional columns of a corrected station: global model, residual terrain, isostasy and distant masses."""

import hashlib
from typing import TYPE_CHECKING

import pyarrow as pa

from isogal.base.files import expand, stamp
from isogal.project import Project

if TYPE_CHECKING:
    from isogal.reduction.models.terms import Terms

# Raise this with any change to how these columns are computed.
ALGORITHM_VERSION = 1


class ModelTerms:
    """Adds the MODELS columns that the project asks for. Picklable, serial, and independent of batching."""

    def __init__(self, project: Project, store: str) -> None:
        self.project = project
        self._terms: Terms | None = None
        if project.global_model or project.remove_restore or project.distant or project.isostasy:
            from isogal.reduction.models import terms

            self._terms = terms.Terms(project, str(store))

    @property
    def _input_files(self) -> list[str]:
        project = self.project
        patterns = [model.path for model in (project.global_model, project.rtm_model) if model]
        patterns += project.remove_restore.reference_surface if project.remove_restore else ()
        patterns += project.distant.topography if project.distant else ()
        return sorted({file for pattern in patterns for file in expand(pattern)})

    @property
    def fingerprint(self) -> str:
        if not self._terms:
            return ""
        tables = {"global_model", "remove_restore", "airborne", "distant", "isostasy"}
        settings = self.project.model_dump(include=tables, exclude={"remove_restore": {"reduction"}})
        parts = ALGORITHM_VERSION, settings, [stamp(file) for file in self._input_files]
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def __call__(self, table: pa.Table) -> pa.Table:
        return self._terms(table) if self._terms else table
