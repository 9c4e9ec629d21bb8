"""A project's public names as files, for the places where its stations and nodes are. This runs on the driver."""

from isogal.stages.public_inputs.resolving import Preview, PublicInputs, preview_public, resolve_public

__all__ = ["Preview", "PublicInputs", "preview_public", "resolve_public"]
