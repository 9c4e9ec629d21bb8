"""The project's storage settings."""

from typing import Literal

from isogal.project.section import Section


class Storage(Section):
    """`[storage]`: how the tables are kept."""

    format: Literal["delta", "parquet"] = "delta"
    """`parquet` is for sites that cannot have the Delta jars."""
