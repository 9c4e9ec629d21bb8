"""Assess and grid: the stages that need all stations at once, and so run on the driver.

The driver holds only the columns that these stages read. Their results meet the other columns again file by file,
by position, which needs neither the memory of whole rows nor the shuffle of a join.
"""

import tempfile
from concurrent.futures import Future
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import xarray as xr

from isogal.base.arrays import has_flag, with_columns
from isogal.base.parallel import map_threads
from isogal.columns import STATIONS, arrow_schema, conform
from isogal.columns.quality import QUALITY
from isogal.compilation import Assessment, Compilation, assess, make_grids, needed_columns
from isogal.pipeline.fingerprints import digest
from isogal.pipeline.parts import read_part, write_part
from isogal.pipeline.place import Place
from isogal.pipeline.plan import Plan
from isogal.pipeline.results import Result, Results
from isogal.products import publish

_ASSESSED = ("flags", *(column.name for column in QUALITY))


@dataclass(frozen=True)
class MapStages:
    plan: Plan
    results: Results
    corrected: list[Result]
    fingerprint: str

    @property
    def _parts(self) -> list[Place]:
        return [part for result in self.corrected for part in result.parts]

    def assess(self, keep: bool) -> Assessment:
        """Stored only for a run that stops here. A run that goes on has it in memory."""
        # Stored rows match by position, so they hold for these very files only.
        fingerprint = digest(self.fingerprint, [part.name for part in self._parts])
        if stored := self.results.find("assess", fingerprint):
            return Assessment(read_part(stored.parts[0]), **stored.facts)
        columns = list(needed_columns(self.plan.project))
        stations = pa.concat_tables(map_threads(lambda part: read_part(part, columns), self._parts))
        stations = conform(stations, [column for column in STATIONS if column.name in columns])
        incomplete = stations.select(["longitude", "latitude"]).filter(has_flag(stations, "incomplete_dem"))
        self.plan.corrector.check_coverage(len(stations), incomplete)
        assessment = assess(self.plan.project, stations)
        if keep:
            with self.results.attempt("assess") as folder:
                write_part(assessment.stations, folder / "stations.parquet")
                facts = {name: value for name, value in vars(assessment).items() if name != "stations"}
                self.results.keep("assess", fingerprint, folder, facts)
        return assessment

    def grid(self, assessment: Assessment, begun: "Future[pa.Table] | None") -> Result:
        """Store the whole rows of `stations`, the grids and their summary."""
        compilation = make_grids(self.plan.project, assessment, self.plan.corrector, begun)
        measured = compilation.stations.slice(0, len(assessment.stations))
        used = pc.value_counts(measured["source"].filter(measured["used"])).to_pylist()
        facts = {
            "used": {entry["values"]: entry["counts"] for entry in used},
            "cv_rms": compilation.summary["cv_rms"],
            "summary": compilation.summary,
        }
        with self.results.attempt("grid") as folder:
            self._write_stations(measured.select(_ASSESSED), folder)
            if len(fill_in := compilation.stations.slice(len(measured))):
                write_part(conform(fill_in, STATIONS), folder / "stations-model.parquet")
            with tempfile.TemporaryDirectory(prefix="isogal-grids-") as scratch:
                for number, grid in enumerate(compilation.grids):
                    name = f"grid-{number:03}.nc"
                    grid.to_netcdf(Path(scratch, name))
                    (folder / name).copy_from(Place.at(scratch) / name)
            return self.results.keep("grid", self.fingerprint, folder, facts)

    def _write_stations(self, assessed: pa.Table, folder: Place) -> None:
        parts = self._parts
        starts = [0, *accumulate(pq.read_metadata(part.path, filesystem=part.system).num_rows for part in parts)]
        assert starts[-1] == len(assessed)

        def complete(number: int) -> None:
            added = assessed.slice(starts[number], starts[number + 1] - starts[number])
            rows = with_columns(read_part(parts[number]), dict(zip(added.column_names, added.columns, strict=True)))
            write_part(conform(rows, STATIONS), folder / f"stations-{number:06}.parquet")

        map_threads(complete, range(len(parts)))


def load_compilation(gridded: Result) -> Compilation:
    """With the columns that the products read."""
    columns = list(dict.fromkeys((*publish.NEEDED_COLUMNS, *_ASSESSED)))
    stations = gridded.dataset(arrow_schema(STATIONS)).to_table(columns)
    grids = []
    with tempfile.TemporaryDirectory(prefix="isogal-grids-") as scratch:
        for name in (name for name in gridded.files if name.endswith(".nc")):
            (Place.at(scratch) / name).copy_from(gridded.folder / name)
            grids.append(xr.load_dataset(Path(scratch, name)).drop_encoding())
    return Compilation(stations, grids, gridded.facts["summary"])
