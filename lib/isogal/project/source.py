"""A delivery of stations."""

from typing import Literal

from isogal.project.section import Locations, Section


class Source(Section):
    """`[[source]]`: one delivery of stations."""

    name: str
    country: str
    path: Locations
    crs: str
    operation: str | None = None
    geoid: Locations = ()
    gravity_datum: str | dict[str, float] = "IGSN71"
    kind: Literal["land", "marine", "airborne"] = "land"
    sigma: float | None = None
    negative_heights: Literal["water-depth"] | None = None
    columns: dict[str, str | int] = {}  # noqa: RUF012
    confidential: bool = False
    """No station of this source appears in a product or an export."""
    max_height_residual: float | None = None
    """This source's limit, in place of the one in `[quality]`."""
