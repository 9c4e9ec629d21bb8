"""The project's global model, remove-restore and derived-map settings."""

from isogal.project.section import Section


class ModelSections(Section):
    """The optional top-level tables of these methods."""
