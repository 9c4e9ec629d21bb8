"""The project's storage settings."""

from typing import Literal

from pydantic import Field

from isogal.project.section import Section


class Storage(Section):
    """`[storage]`: how the tables are kept."""

    format: Literal["delta", "parquet"] = "delta"
    """`parquet` is for sites that cannot have the Delta jars."""
    catalog: str | None = Field(None, pattern=r"^\w+(\.\w+)?$")
    """The schema of Spark's catalog in which a run registers the tables, such as `gravity` or `main.gravity`."""
