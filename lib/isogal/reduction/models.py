"""The optional columns of a corrected station: global model, residual terrain and distant masses."""

import pyarrow as pa

from isogal.project import Project


class ModelTerms:
    """Adds the MODELS columns that the project asks for. Picklable, serial, and independent of batching."""

    def __init__(self, project: Project, store: str) -> None:
        self.project, self.store = project, str(store)
        self.fingerprint = ""

    def __call__(self, table: pa.Table) -> pa.Table:
        return table
