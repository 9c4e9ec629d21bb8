"""Columns and flags of the optional global-model, residual-terrain and distant terms."""

from isogal.columns.declaration import Column

MODELS: tuple[Column, ...] = ()

MODEL_FLAGS: dict[str, str] = {}
