"""What `isogal check` finds out about a source: its counts, its extent and how its heights fit the DEM."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array, equals, floats, has_flag
from isogal.base.errors import InputError
from isogal.base.parallel import map_threads
from isogal.base.progress import progress
from isogal.datums.systems import parse_frame
from isogal.physics.constants import MEAN_RADIUS
from isogal.project import Project
from isogal.project.source import Source
from isogal.stages.correct.corrector import Corrector
from isogal.stages.homogenize.source import SourcePlan, check_acceptance, plan_source, split_rejected
from isogal.stages.ingest.delivery import Chunk
from isogal.terrain.topography import Topography

RANGED = ("longitude", "latitude", "physical_height", "gravity")

_FIRST_ROWS = 3
_COMPARED_ROWS = 20_000
_EXAMPLES = 200
_RIM_STATIONS = 500
# The shore of the Dead Sea lies a little higher.
_LOWEST_LAND = -450.0
_USUAL_MISSES = 0.1


@dataclass
class SourceStatistics:
    """Counts, ranges and sample rows of a chunk or of a whole source, in bounded memory."""

    # Of "stations", "rejected", each kind, each flag and each geoid, under a word that says which it is.
    counts: Counter[tuple[str, str]]
    # The least and the greatest of each RANGED column.
    ranges: Array
    first_delivered: pa.Table
    first_homogenized: pa.Table
    sample: pa.Table
    rejected: pa.Table

    def of(self, group: str) -> dict[str, int]:
        return {name: count for (word, name), count in self.counts.items() if word == group and count}


def source_statistics(source_plan: SourcePlan) -> SourceStatistics:
    """Read all of a source, in bounded memory."""
    chunks = source_plan.chunks
    every = max(sum(chunk.rows for chunk in chunks) // _COMPARED_ROWS, 1)

    def count(chunk: Chunk) -> SourceStatistics:
        delivered = source_plan.ingest(chunk)
        table = source_plan.homogenize(delivered)
        stations, rejected = split_rejected(table)
        counts = Counter({("rows", "stations"): len(stations), ("rows", "rejected"): len(rejected)})
        groups = {"kind": stations["kind"], "geoid": stations["geoid_grid"].drop_null()}
        for group, words in (groups | {"flag": stations["flags"].combine_chunks().flatten()}).items():
            counts.update({(group, entry["values"]): entry["counts"] for entry in words.value_counts().to_pylist()})
        values = [floats(stations, name) for name in RANGED]
        ranges = np.array([(column.min(initial=np.inf), column.max(initial=-np.inf)) for column in values])
        advance(1)
        # Copies, since a slice would keep its whole chunk alive.
        parts = (
            (delivered, _FIRST_ROWS, 1),
            (table, _FIRST_ROWS, 1),
            (stations, len(stations), every),
            (rejected, _EXAMPLES, 1),
        )
        return SourceStatistics(
            counts, ranges, *(rows.take(np.arange(0, min(most, len(rows)), step)) for rows, most, step in parts)
        )

    with progress(f"reading {source_plan.source.name}", len(chunks)) as advance:
        parts = map_threads(count, chunks)
    ranges = np.array([part.ranges for part in parts])
    return SourceStatistics(
        sum((part.counts for part in parts), Counter()),
        np.column_stack([ranges[:, :, 0].min(axis=0), ranges[:, :, 1].max(axis=0)]),
        pa.concat_tables(part.first_delivered for part in parts)[:_FIRST_ROWS],
        pa.concat_tables(part.first_homogenized for part in parts)[:_FIRST_ROWS],
        pa.concat_tables(part.sample for part in parts),
        pa.concat_tables(part.rejected for part in parts),
    )


@dataclass(frozen=True)
class HeightCheck:
    """How the heights of a sample of the stations fit the DEM."""

    # Physical height less the DEM, for land stations that have both.
    residuals: Array
    warnings: list[str]


def check_heights(stations: pa.Table, topography: Topography, radius: float, limit: float) -> HeightCheck:
    longitude, latitude, height = (floats(stations, name) for name in ("longitude", "latitude", "physical_height"))
    surface = topography.height_at(longitude, latitude)
    warnings = []
    rim = _heights_at_rim(topography, longitude, latitude, radius)
    if np.isnan(surface).any():
        warnings.append(f"no DEM covers {np.isnan(surface).mean():.1%} of the stations; check `crs`, or add a [[dem]]")
    elif (short := np.isnan(rim).any(axis=1).mean()) > 0:
        warnings.append(
            f"the DEMs end within {radius:,.0f} m of about {short:.1%} of the stations; add a coarser [[dem]]"
        )
    if not topography.bathymetry and (rim < _LOWEST_LAND).any():
        warnings.append("the DEM has sea floor, which counts as dry land; list it under [[bathymetry]] too")
    compared = equals(stations, "kind", "land") & np.isfinite(surface) & ~has_flag(stations, "height_from_dem")
    height = height[compared]
    surface = surface[compared]
    geoid = floats(stations, "geoid_height")[compared]
    if len(height) and (cause := _height_fault(height, surface, geoid, limit)):
        warnings.append(cause)
    return HeightCheck(height - surface, warnings)


def _heights_at_rim(topography: Topography, longitude: Array, latitude: Array, radius: float) -> Array:
    """The DEM's height at the edge of the radius, by station and bearing."""
    step = max(len(longitude) // _RIM_STATIONS, 1)
    longitude = longitude[::step, None]
    latitude = latitude[::step, None]
    bearing = np.arange(16) * np.pi / 8
    reach = np.degrees(radius / MEAN_RADIUS)
    rim = (
        longitude + reach * np.sin(bearing) / np.cos(np.radians(latitude)),
        np.clip(latitude + reach * np.cos(bearing), -90, 90),
    )
    heights = topography.reaching(radius).height_at(rim[0].ravel(), rim[1].ravel())
    return heights.reshape(rim[0].shape)


def _height_fault(height: Array, surface: Array, geoid: Array, limit: float) -> str | None:
    def misfit(heights: Array) -> float:
        return float(np.median(np.abs(heights - surface)))

    readings = {
        'heights look like feet; declare units = { height = "ft" }': height * 0.3048,
        'heights look like decimetres; declare units = { height = "dm" }': height / 10,
        "heights look like metres already; check `units`": height / 0.3048,
        "heights look ellipsoidal; name the column ellipsoidal_height": height - geoid,
        "heights look physical; name the column physical_height": height + geoid,
    }
    best = min(readings, key=lambda cause: np.nan_to_num(misfit(readings[cause]), nan=np.inf))
    if misfit(height) > 5 and misfit(readings[best]) < misfit(height) / 2.5:
        return best
    if (missing := np.mean(np.abs(height - surface) > limit)) > _USUAL_MISSES:
        share = "most" if missing > 0.5 else f"{missing:.0%} of the"
        remedy = "check `crs` and `operation`, or raise `max_height_residual` for a coarse DEM"
        return f"{share} heights miss the DEM; {remedy}"
    return None


@dataclass
class TerrainCheck:
    topography: Topography | None = None
    error: str | None = None


@dataclass
class SourceCheck:
    """As far as the check came before any `error` that would stop a run."""

    source: Source
    max_height_residual: float
    plan: SourcePlan | None = None
    statistics: SourceStatistics | None = None
    height_residuals: Array = field(default_factory=lambda: np.empty(0))
    warnings: list[str] = field(default_factory=list)
    error: str | None = None


def check_project(project: Project) -> Iterator[TerrainCheck | SourceCheck]:
    """The terrain, and then each source as soon as it has been read."""
    parse_frame(project.frame)
    try:
        with TemporaryDirectory() as store:
            terrain = TerrainCheck(Corrector(project, store).terrain.topography)
    except InputError as error:
        terrain = TerrainCheck(error=str(error))
    yield terrain
    for source in project.source:
        check = SourceCheck(source, source.max_height_residual or project.quality.max_height_residual)
        try:
            _check_source(project, terrain.topography, check)
        except InputError as error:
            check.error = str(error)
        yield check


def _check_source(project: Project, topography: Topography | None, check: SourceCheck) -> None:
    check.plan = plan_source(project, check.source, warn=False)
    check.statistics = found = source_statistics(check.plan)
    check.warnings += check.plan.notes
    accepted, rejected = found.counts["rows", "stations"], found.counts["rows", "rejected"]
    if accepted and topography is not None:
        heights = check_heights(found.sample, topography, project.reduction.radius, check.max_height_residual)
        check.warnings += heights.warnings
        check.height_residuals = heights.residuals
    check_acceptance(check.source, accepted, rejected, found.rejected)
