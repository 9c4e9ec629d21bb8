"""Who made the products, and on what terms."""

from collections.abc import Sequence
from dataclasses import dataclass

from isogal.project import Project


@dataclass(frozen=True)
class Attribution:
    """Text that is not given is empty."""

    title: str
    run_id: str
    authors: str = ""
    licence: str = ""
    citation: str = ""
    # The sentences that the licences of public data ask for.
    credits: tuple[str, ...] = ()

    @classmethod
    def of(cls, project: Project, run_id: str, credits: Sequence[str] = ()) -> "Attribution":
        report = project.report
        stated = "; ".join(report.authors), report.licence or "", report.citation or ""
        return cls(report.title or project.name, run_id, *stated, tuple(credits))

    @property
    def attributes(self) -> dict[str, str]:
        """For a grid. `title`, `creator_name` and `license` are the names of the ACDD convention."""
        named = {"title": self.title, "run_id": self.run_id, "creator_name": self.authors, "license": self.licence}
        named |= {"citation": self.citation, "credits": "\n".join(self.credits)}
        return {name: text for name, text in named.items() if text}

    @property
    def lines(self) -> list[str]:
        """The small print of a figure."""
        makers = " · ".join(filter(None, (self.authors, self.licence and f"Licence: {self.licence}")))
        return [line for line in (makers, self.citation and f"Cite as: {self.citation}", *self.credits) if line]
