"""The text that `isogal check` prints."""

import math
from collections.abc import Iterable, Iterator
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from isogal.base.errors import InputError
from isogal.base.text import printable
from isogal.datums.systems import parse_frame
from isogal.project import Project, load_project
from isogal.project.source import Source
from isogal.reduction.correct import Corrector
from isogal.reduction.inspection import RANGED, Tally, check_heights, tally
from isogal.reduction.intake import Intake, check_acceptance, commonest_reasons, plan_intake
from isogal.terrain.ground import Ground

Line = tuple[str, str]

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "whitespace": "whitespace"}


def check_project(location: str) -> None:
    """Go through every source, and only then raise for all that would stop a run."""
    project, faults, ground = load_project(location), [], None
    parse_frame(project.frame)
    print(f"Project {project.name!r}")
    try:
        with TemporaryDirectory() as store:
            ground = Corrector(project, store).terrain.ground
        _show(_project_lines(project, ground))
    except InputError as error:
        faults.append(str(error))
    for source in project.source:
        print(f"\nSource {source.name!r} ({source.country})")
        try:
            _show(_source_lines(project, source, ground))
        except InputError as error:
            _show([("Error", "this source stops a run; see below")])
            faults.append(str(error))
    if faults:
        raise InputError("\n".join(dict.fromkeys(faults)))
    print("\nNothing found that stops a run.")


def _show(lines: Iterable[Line]) -> None:
    for label, text in lines:
        # A file's control characters must not reach the terminal.
        print(f"  {label:<11} {printable(text)}", flush=True)


def _project_lines(project: Project, ground: Ground) -> Iterator[Line]:
    settings = project.reduction
    yield (
        "Reduction",
        f"{settings.heights} heights, density {settings.density}, radius {settings.radius:,.0f} m, in {project.frame}",
    )
    for label, reliefs in (
        ("DEM", [model.relief for model in ground.models]),
        ("Bathymetry", ground.bathymetry),
        ("Geoid", ground.geoid),
    ):
        for relief in reliefs:
            west, east, south, north = relief.bounds
            yield (
                label,
                f"{relief.name}: {relief.resolution:,.0f} m cells, "
                f"longitude {west:.2f} to {east:.2f}, latitude {south:.2f} to {north:.2f}",
            )


def _source_lines(project: Project, source: Source, ground: Ground | None) -> Iterator[Line]:
    intake = plan_intake(project, source, warn=False)
    yield from _understood(intake)
    found = tally(intake)
    accepted, rejected = (found.counts["rows", name] for name in ("stations", "rejected"))
    yield (
        "Rows",
        f"{accepted + rejected:,} read: {accepted:,} stations ({_counted(found.of('kind'))}), {rejected:,} rejected",
    )
    yield from (("Rejected", reason) for reason in commonest_reasons(found.rejected, 5))
    yield from _first_rows(found)
    doubts = list(intake.notes)
    if accepted:
        ranges = zip(RANGED, found.ranges, (5, 5, 1, 2), strict=True)
        yield (
            "Extent",
            ", ".join(f"{name} {low:.{digits}f} to {high:.{digits}f}" for name, (low, high), digits in ranges),
        )
        yield from (
            (label, _counted(found.of(group)))
            for label, group in (("Geoid used", "geoid"), ("Flags", "flag"))
            if found.of(group)
        )
    if accepted and ground is not None:
        limit = source.max_height_residual or project.quality.max_height_residual
        heights = check_heights(found.sample, ground, project.reduction.radius, limit)
        doubts += heights.doubts
        if len(heights.residuals):
            yield "H − DEM", _residuals(heights.residuals, limit)
    yield from (("Warning", f"{doubt}.") for doubt in doubts)
    check_acceptance(source, accepted, rejected, found.rejected)


def _understood(intake: Intake) -> Iterator[Line]:
    about, files = intake.description, [file.name for file in intake.delivery.files]
    layout = [
        f"separated by {_SEPARATORS.get(value, repr(value))}"
        if key == "separator"
        else f"{key.replace('_', ' ')} {value}"
        for key, value in about["layout"].items()
    ]
    more = f" and {len(files) - 1} more" if len(files) > 1 else ""
    yield "File", f"{files[0]}{more}: {', '.join([about['format'], *layout])}"
    units = {name: f" [{unit}]" if isinstance(unit, str) else f" [× {unit:g}]" for name, unit in about["units"].items()}
    yield "Columns", ", ".join(f"{name} = {column}{units.get(name, '')}" for name, column in about["columns"].items())
    for label, position in (("Position", about), ("Checked by", about.get("checked_against"))):
        if position:
            accuracy = "not stated" if position["accuracy"] is None else f"{position['accuracy']:g} m"
            yield label, f"{position['crs']}; operation: {position['operation']}; accuracy {accuracy}"
    offset = f"; {intake.source.height_offset:+g} m added" if intake.source.height_offset else ""
    yield "Heights", f"geoid: {', then '.join(about['geoids']) or 'none'}{offset}"
    yield "Gravity", f"{about['gravity_datum']}; {about['tide_system']} tide"
    yield from ((key.capitalize(), about[key]) for key in ("recipe", "uplift") if key in about)


def _first_rows(found: Tally) -> Iterator[Line]:
    for before, after in zip(found.first_delivered.to_pylist(), found.first_homogenized.to_pylist(), strict=True):
        yield f"Line {before['line']}", before["text"][:140].replace("\t", "  ")
        yield "  becomes", f"rejected: {after['reason']}" if after["reason"] else _station(after)


def _station(row: dict[str, Any]) -> str:
    heights = [
        f"{letter} {row[name]:.2f} m"
        for letter, name in (("H", "physical_height"), ("h", "ellipsoidal_height"))
        if row[name] is not None
    ]
    position = f"longitude {row['longitude']:.6f}, latitude {row['latitude']:.6f}"
    return ", ".join([f"{row['station_id']!r} ({row['kind']})", position, *heights, f"g {row['gravity']:.3f} mGal"])


def _counted(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def _residuals(residuals: np.ndarray, limit: float) -> str:
    low, middle, high = np.percentile(residuals, (5, 50, 95))
    return (
        f"height residuals of {len(residuals):,} land stations: median {middle:+.1f} m, 90 % within {low:+.1f} to "
        f"{high:+.1f} m, "
        f"RMS {math.sqrt(np.mean(residuals**2)):.1f} m, {np.mean(np.abs(residuals) > limit):.1%} beyond {limit:g} m"
    )
