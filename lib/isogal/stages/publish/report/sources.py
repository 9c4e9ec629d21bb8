"""What the report says about each source."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from markupsafe import Markup

from isogal.base.arrays import Array, equals, floats
from isogal.base.statistics import Statistics, statistics
from isogal.project import Project
from isogal.project.source import Source
from isogal.stages.assess.usage import in_use
from isogal.stages.homogenize.source import SourceDescription
from isogal.stages.publish.confidential import rows_of
from isogal.stages.publish.maps.styles import category_colour
from isogal.stages.publish.provenance import Provenance
from isogal.stages.publish.report.charts import Series, histogram
from isogal.stages.publish.report.providers import provider_differences
from isogal.stages.publish.station_status import doubtful

_REJECTED_SHOWN = 25
_COLUMNS = (
    *("source", "kind", "used", "flags", "height_residual", "cv_residual", "physical_height", "mass_correction"),
    *("terrain_correction", "simple_bouguer_anomaly", "complete_bouguer_anomaly"),
    *("provider_terrain_correction", "provider_bouguer_anomaly"),
)


@dataclass(frozen=True)
class Residuals:
    figures: Statistics
    chart: Markup


@dataclass
class SourceSummary:
    """A confidential source has its counts and its description, and nothing that comes from single rows."""

    settings: Source
    colour: str
    description: SourceDescription
    stations: int
    rejected: int
    used: int
    doubtful: int
    flags: dict[str, int]
    heights: Residuals | None = None
    cross_validation: Residuals | None = None
    mass_correction: Series | None = None
    rejected_rows: tuple[dict[str, Any], ...] = ()
    # Ours less the provider's, by title.
    against_provider: dict[str, Residuals | None] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def read(self) -> int:
        return self.stations + self.rejected


def _residuals(values: Array, colour: str, title: str) -> Residuals | None:
    values = values[np.isfinite(values)]
    return Residuals(statistics(values), histogram(values, colour, title)) if values.size else None


def _examples(rejected: pa.Table) -> tuple[dict[str, Any], ...]:
    """The first row of each kind of fault, then the second of each, so that one common fault hides no other."""
    seen: Counter[str] = Counter()
    ranked = []
    for row in rejected.slice(0, 5000).to_pylist():
        kind = row["reason"].partition(": '")[0]
        seen[kind] += 1
        ranked.append((seen[kind], row))
    rows = [row for _, row in sorted(ranked, key=lambda pair: pair[0])[:_REJECTED_SHOWN]]
    return tuple(sorted(rows, key=lambda row: (row["file"], row["line"])))


def source_summaries(project: Project, stations: pa.Table, rejected: pa.Table, run: Provenance) -> list[SourceSummary]:
    stations = stations.select([name for name in stations.column_names if name in _COLUMNS])
    found = []
    for index, source in enumerate(project.source):
        own = rows_of(stations, [source.name])
        refused = rows_of(rejected, [source.name])
        is_used = in_use(own)
        colour = category_colour(index)
        description = run["sources"][source.name]
        facts = SourceSummary(
            source,
            colour,
            # A note may quote a row.
            {**description, "notes": [], "layout": {}} if source.confidential else description,
            stations=len(own),
            rejected=run["counts"].get(source.name, {}).get("rejected", len(refused)),
            used=int(is_used.sum()),
            doubtful=int(doubtful(own).sum()),
            flags={one["values"]: one["counts"] for one in pc.value_counts(pc.list_flatten(own["flags"])).to_pylist()},
        )
        if not source.confidential:
            land = equals(own, "kind", "land")
            facts.heights = _residuals(floats(own, "height_residual")[land], colour, "Height residuals")
            facts.cross_validation = _residuals(floats(own, "cv_residual")[is_used], colour, "Leave-one-out residuals")
            height, mass = (floats(own, name)[land & is_used] for name in ("physical_height", "mass_correction"))
            facts.mass_correction = Series(height, mass, colour, 1.6 if len(stations) > 2000 else 3.5)
            facts.rejected_rows = _examples(refused)
            for title, differences in provider_differences(own):
                facts.against_provider[title] = _residuals(differences, colour, f"{title}, ours less the provider's")
        found.append(facts)
    return found
