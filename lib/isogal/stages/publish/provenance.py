"""What the products say of the run that made them."""

from typing import NotRequired, TypedDict

from isogal.stages.homogenize.source import SourceDescription


class Provenance(TypedDict):
    run_id: str
    # In ISO 8601.
    started: str
    versions: dict[str, str]
    sources: dict[str, SourceDescription]
    # SHA-256 by location.
    inputs: dict[str, str]
    # Rows read, rejected and used, by source.
    counts: dict[str, dict[str, int]]
    # Seconds by stage.
    timings: dict[str, float]
    # The credit that each public data set asks for.
    credits: NotRequired[list[str]]
