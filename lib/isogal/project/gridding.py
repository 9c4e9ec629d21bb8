"""The project's quality and grid settings."""

from typing import Literal

from isogal.project.section import Section


class Quality(Section):
    """`[quality]`: which stations enter the grid."""

    max_height_residual: float = 50


class Grid(Section):
    """`[grid]`: the published grids."""

    spacing: str | None = None
    region: tuple[float, float, float, float] | None = None
    method: Literal["auto", "kriging", "collocation", "spline", "spherical"] = "auto"
