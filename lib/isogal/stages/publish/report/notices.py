"""The few things that the reader should look at before trusting the map."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from isogal.columns import FLAGS
from isogal.project import Project
from isogal.stages.assess.precision import decimals
from isogal.stages.assess.summary import Summary
from isogal.stages.assess.usage import confidential_sources
from isogal.stages.publish.confidential import publication_warning
from isogal.stages.publish.report.sources import SourceSummary
from isogal.stages.publish.station_status import FAULTS

# A wrong geoid or height system shifts a whole source by tens of metres.
_SHIFTED_METRES = 15.0
_URGENT_SHARE = 0.02
_FLAGS_TO_MENTION = (
    "incomplete_dem",
    "position_mismatch",
    "height_mismatch",
    "outside_operation_area",
    "terrain_not_redone",
    "filled_void",
)


class Notice(NamedTuple):
    text: str
    urgent: bool
    # The id and the title of the section that has more.
    section: tuple[str, str]


_MAP = ("map", "Map")
_SOURCES = ("sources", "Sources")
_RESIDUALS = ("residuals", "Residuals")
_OFFSETS = ("offsets", "Offsets")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _where(sources: list[SourceSummary], count: Callable[[SourceSummary], int]) -> str:
    having = sorted(filter(count, sources), key=count, reverse=True)
    return "" if len(sources) == 1 else f", {'all' if len(having) == 1 else 'most'} in {having[0].name}"


def _notices(sources: list[SourceSummary], summary: Summary) -> Iterator[Notice]:
    for warning in summary["warnings"]:
        offset = warning.startswith(("Source ", "Tracks "))
        yield Notice(warning, True, _OFFSETS if offset else _MAP)

    if total := sum(source.doubtful for source in sources):
        counts = {word: sum(source.flags.get(word, 0) for source in sources) for word in FAULTS}
        causes = ", ".join(f"{count:,} {word}" for word, count in counts.items() if count)
        share = total / sum(source.stations for source in sources)
        text = f"{_counted(total, 'station')} ({100 * share:.2g} %) excluded as doubtful. Flags: {causes}."
        yield Notice(text, share > _URGENT_SHARE, _MAP)

    if groups := [group for group in summary["groups"] if not group["excluded"]]:
        count = sum(group["stations"] for group in groups)
        largest = max(abs(group["offset"]) for group in groups)
        text = f"{count:,} stations in {_counted(len(groups), 'group')} differ from their surroundings"
        text += f" by up to {largest:.{decimals(largest, 1)}f} mGal."
        yield Notice(f"{text} They are used, since a body of rock could explain that.", False, _OFFSETS)

    if total := sum(source.rejected for source in sources):
        text = f"{_counted(total, 'row')} rejected{_where(sources, lambda source: source.rejected)}."
        urgent = any(source.rejected > _URGENT_SHARE * source.read for source in sources)
        yield Notice(text, urgent, ("rejected", "Reasons"))

    for word in _FLAGS_TO_MENTION:
        if total := sum(source.flags.get(word, 0) for source in sources):
            where = _where(sources, lambda source, word=word: source.flags.get(word, 0))  # type: ignore[misc]
            text = f"{_counted(total, 'station')} flagged {word}{where}. {FLAGS[word]}."
            yield Notice(text, word == "incomplete_dem", _SOURCES)

    for source in sources:
        heights = source.heights and source.heights.figures
        # On a coarse DEM the residuals scatter widely, and stations in valleys lie below it for no fault of theirs.
        if (
            heights
            and abs(heights["median"]) > max(_SHIFTED_METRES, 0.9 * heights["median_absolute"])
            and heights["count"] >= 10
        ):
            side = "above" if heights["median"] > 0 else "below"
            text = f"The stations of {source.name} lie typically {abs(heights['median']):.0f} m {side} the DEM."
            yield Notice(f"{text} Are its heights physical or ellipsoidal?", True, _RESIDUALS)
        elif heights and heights["median_absolute"] > _SHIFTED_METRES:
            text = f"Half the stations of {source.name} are over {heights['median_absolute']:.0f} m from the DEM."
            yield Notice(f"{text} A finer DEM would give better terrain corrections.", False, _RESIDUALS)

    test = summary["validation"]["leave_one_out"]
    within = test["within_two_sigma"]
    if within is not None and within < 0.9 - 0.5 / np.sqrt(test["count"]):
        text = f"Only {100 * within:.0f} % of the residuals lie within two stated standard deviations."
        yield Notice(f"{text} The uncertainty grid is too small.", True, _RESIDUALS)

    if noted := [source.name for source in sources if source.description.get("notes")]:
        names = ", ".join(noted[:3]) + (f" and {len(noted) - 3} more" if len(noted) > 3 else "")
        yield Notice(f"Notes on how the input was read: {names}.", False, _SOURCES)


def _about_publishing(project: Project) -> Iterator[Notice]:
    if warning := publication_warning(project):
        yield Notice(warning, True, _SOURCES)
    elif confidential_sources(project):
        text = "Publish the folder public/ alone. This report and the grids beside it give confidential stations away."
        yield Notice(text, True, _SOURCES)


def notices(project: Project, sources: list[SourceSummary], summary: Summary) -> list[Notice]:
    """The urgent ones first."""
    return sorted((*_about_publishing(project), *_notices(sources, summary)), key=lambda notice: not notice.urgent)
