"""The project's report settings."""

from typing import Literal

from isogal.project.section import Section


class Report(Section):
    """`[report]`: report.html and the print figures."""

    figures: tuple[Literal["png", "pdf", "svg"], ...] = ("png", "pdf")
    """Formats of the print figures. With `[]` there are none, which saves a few seconds."""
