"""One run, stage by stage. Spark starts only when a stage finds no stored result."""

import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING

from isogal.base.errors import InputError
from isogal.base.progress import log, progress
from isogal.pipeline import publication, tables
from isogal.pipeline.fingerprints import package_versions
from isogal.pipeline.locking import Confirm
from isogal.pipeline.output import Output
from isogal.pipeline.plan import Delivery, Plan
from isogal.pipeline.results import Result, Results
from isogal.pipeline.runs import Run, record

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

# About 200,000 rows of text.
_BYTES_OF_A_SHORT_JOB = 10 << 20


@dataclass
class Job:
    plan: Plan
    output: Output
    storage: str
    run: Run
    earlier: Run | None
    """The last run that left tables."""
    given: "SparkSession | None"
    held: ExitStack
    """What the run gives up when it ends."""

    def __post_init__(self) -> None:
        self.results = Results(self.output)
        self._spark: SparkSession | None = None
        self.run.settings = self.plan.project.model_dump(mode="json")
        self.run.inputs = self.plan.inputs
        self.run.sources = {one.source.name: one.description for one in self.plan.deliveries}
        self.run.versions = package_versions()
        self.run.fingerprints = self.plan.fingerprints

    @property
    def _is_short(self) -> bool:
        return self.plan.input_bytes < _BYTES_OF_A_SHORT_JOB

    def start_spark(self, tasks: bool = False) -> "SparkSession":
        if self._spark is None:
            with self._timed("start"):
                from isogal.pipeline.session import spark_session

                session = spark_session(
                    self.given,
                    name=f"isogal {self.plan.project.name}",
                    delta=self.storage == "delta",
                    log_file=self.output.log_file(self.run.run_id),
                    short=self._is_short,
                    tasks=tasks,
                )
                self._spark = self.held.enter_context(session)
            self.run.versions["Spark"] = self._spark.version
        return self._spark

    def run_stages(self, confirm: Confirm | None) -> None:
        """`confirm` belongs to the lock on the tables, which the stages up to `correct` do not need."""
        if self.run.stage == "publish":
            assert confirm is not None
            self._publish(confirm)
            return
        if self.run.stage == "ingest":
            self._ingest()
        else:
            homogenized = self._homogenize()
            if self.run.stage != "homogenize":
                corrected = self._correct(homogenized)
                if confirm is not None:
                    self._compile(corrected)
        self.run.status = "staged"
        record(self.output, self.storage, self.run)

    def _ingest(self) -> None:
        if stale := self._stale("ingest"):
            from isogal.pipeline import station_stages

            with self._on_spark("ingest", stale) as spark:
                station_stages.ingest(spark, self.results, stale, homogenize=False)
        self._stored("ingest")

    def _homogenize(self) -> list[Result]:
        if stale := self._stale("homogenize"):
            from isogal.pipeline import station_stages

            found = [(one, self.results.find("ingest", one.read)) for one in stale]
            if unread := [one for one, result in found if result is None]:
                with self._on_spark("homogenize", unread) as spark:
                    station_stages.ingest(spark, self.results, unread, homogenize=True)
            if ingested := [(one, result) for one, result in found if result is not None]:
                with self._on_spark("homogenize", [one for one, _ in ingested]) as spark:
                    station_stages.homogenize(spark, self.results, ingested)
        return self._stored("homogenize")

    def _correct(self, homogenized: list[Result]) -> list[Result]:
        if stale := self._stale("correct"):
            from isogal.pipeline import station_stages

            pairs = [pair for pair in zip(self.plan.deliveries, homogenized, strict=True) if pair[0] in stale]
            with self._on_spark("tiles") as spark:
                station_stages.build_tiles(spark, self.plan.corrector, pairs)
            with self._on_spark("correct", stale) as spark:
                station_stages.correct(spark, self.results, self.plan.corrector, pairs)
        return self._stored("correct")

    def _compile(self, corrected: list[Result]) -> Result | None:
        """Assess and grid, on the driver. None if the run stops between the two."""
        from isogal.compilation.head_start import head_start
        from isogal.pipeline.map_stages import MapStages

        stages = MapStages(self.plan, self.results, corrected, self.run.fingerprints["stations"])
        gridded = self.results.find("grid", stages.fingerprint)
        if gridded is None:
            stops = self.run.stage == "assess"
            with nullcontext() if stops else head_start(self.plan.project, self.plan.corrector) as begun:
                with self._timed("assess", announce=True):
                    assessment = stages.assess(keep=stops)
                if stops:
                    return None
                with self._timed("grid", announce=True):
                    gridded = stages.grid(assessment, begun)
        for name, counts in self.run.counts.items():
            counts["used"] = gridded.facts["used"].get(name, 0)
        self.run.rows_used = sum(counts["used"] for counts in self.run.counts.values())
        self.run.cv_rms = gridded.facts["cv_rms"]
        return gridded

    def _publish(self, confirm: Confirm) -> None:
        run, earlier, wanted = self.run, self.earlier, self.run.fingerprints
        stale = [n for n in tables.LAYOUTS if not publication.table_is_current(self.output, n, earlier, wanted[n])]
        versions = {name: earlier.version_of(name) for name in tables.LAYOUTS} if earlier else {}
        if earlier and not stale and publication.products_are_current(self.output, earlier, wanted["products"]):
            for name in ("rows_read", "rows_rejected", "rows_used", "cv_rms", "counts", "published_by"):
                setattr(run, name, getattr(earlier, name))
            run.status = "unchanged"
        else:
            from isogal.pipeline.map_stages import load_compilation

            homogenized = self._homogenize()
            gridded = self._compile(self._correct(homogenized))
            assert gridded is not None
            with self._timed("publish", announce=True), self._rehearsal(stale, gridded):
                publication.write_products(self.output, self.plan.project, load_compilation(gridded), homogenized, run)
            rejecting = [part for result in homogenized if result.facts["rejected"] for part in result.parts]
            parts = {"stations": gridded.parts, "rejected": rejecting}
            for name in stale:
                from isogal.pipeline.writing import write_table

                with self._on_spark("tables", label=f"table {name}") as spark, progress(f"table {name}"):
                    confirm()
                    versions[name] = write_table(spark, self.output, self.storage, name, parts[name], wanted[name])
            run.status, run.published_by = "published", run.run_id
        run.stations_version, run.rejected_version = versions["stations"], versions["rejected"]
        publication.make_current(self.output, self.storage, run, confirm)

    def _rehearsal(self, stale: Sequence[str], gridded: Result) -> AbstractContextManager[None]:
        if self._spark is None or self.storage != "delta" or "stations" not in stale or self._is_short:
            return nullcontext()
        from isogal.pipeline.writing import rehearsing

        return rehearsing(self._spark, self.output, gridded.parts)

    def _stale(self, stage: str) -> list[Delivery]:
        stale = [one for one in self.plan.deliveries if self.results.find(stage, one.fingerprint(stage)) is None]
        for one in stale:
            if one.intake is None:
                raise InputError(
                    f"{self.output.work}: the stored rows of source {one.source.name} have been removed. "
                    "Run without --country."
                )
        return stale

    def _stored(self, stage: str) -> list[Result]:
        """The results of all sources, in their order. Their counts become the run's."""
        found = []
        for one in self.plan.deliveries:
            result = self.results.find(stage, one.fingerprint(stage))
            assert result is not None
            found.append(result)
            self.run.counts[one.source.name] = {n: result.facts[n] for n in ("read", "rejected") if n in result.facts}
        self.run.rows_read = sum(result.facts["read"] for result in found)
        if stage != "ingest":
            self.run.rows_rejected = sum(result.facts["rejected"] for result in found)
        return found

    @contextmanager
    def _on_spark(
        self, stage: str, computed: Sequence[Delivery] = (), label: str | None = None
    ) -> Iterator["SparkSession"]:
        spark = self.start_spark(tasks=stage != "tables")
        names = [one.source.name for one in computed]
        log.info("%s: started%s", label or stage, f" for {', '.join(names)}" if names else "")
        with self._timed(stage):
            yield spark
        if names:
            self.run.computed.setdefault(stage, []).extend(names)

    @contextmanager
    def _timed(self, stage: str, announce: bool = False) -> Iterator[None]:
        started = time.monotonic()
        if announce:
            log.info("%s: started", stage)
        yield
        seconds = time.monotonic() - started
        self.run.timings[stage] = round(self.run.timings.get(stage, 0) + seconds, 2)
        if announce:
            log.info("%s: done in %.1f s", stage, seconds)
