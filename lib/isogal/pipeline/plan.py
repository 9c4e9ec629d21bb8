"""Which sources a run covers, and the fingerprint of each result. All of it is known before Spark starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from isogal.base.errors import InputError
from isogal.base.files import expand, filesystem, stamp
from isogal.base.progress import log
from isogal.pipeline.fingerprints import code_digest, digest, file_hashes, named_files, package_versions
from isogal.pipeline.output import Output
from isogal.pipeline.results import STAGES
from isogal.pipeline.runs import Run
from isogal.project import Project
from isogal.project.source import Source
from isogal.reduction.correct import Corrector
from isogal.reduction.intake import Intake, plan_intake

_STATION_CODE = ("base", "columns", "physics", "rasters", "sources", "datums", "terrain", "geopotential", "reduction")
_MAP_CODE = ("gridding", "quality", "compilation")
# Keys of a source that act only after its stations have been corrected.
_MAP_KEYS_OF_A_SOURCE = {"confidential", "max_height_residual"}


@dataclass(frozen=True, eq=False)
class Delivery:
    """A source as this run sees it."""

    source: Source
    intake: Intake | None
    """None for a source that `--country` leaves as it was last published."""
    read: str
    """Fingerprint of its ingested and homogenized rows."""
    corrected: str
    description: dict[str, Any]
    inputs: dict[str, str]
    stamps: dict[str, str]

    def fingerprint(self, stage: str) -> str:
        return self.corrected if stage == "correct" else self.read

    def check_unchanged(self) -> None:
        """Rows of a file that changed after it was hashed would be kept under the wrong fingerprint."""
        for file, before in self.stamps.items():
            if stamp(file) != before:
                raise InputError(f"{file}: changed while it was being read. Run again when the delivery is complete.")


@dataclass(frozen=True)
class Plan:
    project: Project
    corrector: Corrector
    deliveries: list[Delivery]
    common: str
    """Fingerprint of all that the countries must share for the database to be homogeneous."""
    inputs: dict[str, str]

    @property
    def fingerprints(self) -> dict[str, Any]:
        settings = self.project.model_dump(mode="json", exclude={"storage"})
        report = settings.pop("report", None)
        corrected = [delivery.corrected for delivery in self.deliveries]
        stations = digest(corrected, settings, self.inputs, code_digest(*_MAP_CODE))
        return {
            "common": self.common,
            "tiles": self.corrector.layer_keys,
            "sources": {
                one.source.name: {
                    "country": one.source.country,
                    "read": one.read,
                    "corrected": one.corrected,
                    "files": list(one.inputs),
                }
                for one in self.deliveries
            },
            "stations": stations,
            "rejected": digest([delivery.read for delivery in self.deliveries]),
            "products": digest(stations, report, code_digest("products")),
        }

    @property
    def input_bytes(self) -> int:
        """Size of the station files."""
        located = [filesystem(file) for delivery in self.deliveries for file in delivery.stamps]
        return sum(system.get_file_info(path).size for system, path in located)


def check_stage(stage: str | None) -> str:
    if stage is not None and stage not in STAGES:
        guess = "".join(f" Did you mean {name}?" for name in get_close_matches(stage, STAGES, 1))
        raise InputError(f"--stage {stage}: the stages are {', '.join(STAGES)}.{guess}")
    return stage or STAGES[-1]


def chosen_sources(project: Project, countries: Sequence[str]) -> list[Source]:
    known = {source.country.upper() for source in project.source}
    wanted = {code.strip().upper() for entry in countries for code in entry.split(",") if code.strip()}
    if unknown := sorted(wanted - known):
        raise InputError(f"--country {unknown[0]}: no source has it. The project has {', '.join(sorted(known))}.")
    return [source for source in project.source if not wanted or source.country.upper() in wanted]


def make_plan(project: Project, output: Output, chosen: list[Source], earlier: Run | None, with_others: bool) -> Plan:
    """`with_others` takes the sources that are not chosen as `earlier` published them, without opening their files."""
    # Taken first, because planning already divides the files into chunks.
    stamps = {source.name: {file: stamp(file) for file in _station_files(source)} for source in chosen}
    intakes = {source.name: plan_intake(project, source) for source in chosen}
    corrector = Corrector(project, output.tiles.location)
    settings = project.model_dump(mode="json", exclude={"name", "source"})
    inputs = file_hashes(named_files(settings))
    geoids = [inputs[file] for file in named_files(settings["geoid"])]
    versions = package_versions()
    frame = digest(project.frame, geoids, project.reduction.heights, code_digest(*_STATION_CODE), versions["PROJ"])
    common = digest(frame, corrector.fingerprint)

    deliveries = []
    for source in project.source:
        if source.name in intakes:
            deliveries.append(_fresh(source, intakes[source.name], stamps[source.name], frame, common))
        elif with_others and (delivery := _as_published(source, earlier, common)):
            deliveries.append(delivery)
    for delivery in deliveries:
        inputs |= delivery.inputs
    return Plan(project, corrector, deliveries, common, inputs)


def _station_files(source: Source) -> list[str]:
    try:
        return [file for pattern in source.path for file in expand(pattern)]
    except InputError as error:
        raise InputError(f"source {source.name!r}: {error}") from None


def _fresh(source: Source, intake: Intake, stamps: dict[str, str], frame: str, common: str) -> Delivery:
    inputs = file_hashes(intake.input_files)
    read = digest(frame, source.model_dump(mode="json", exclude=_MAP_KEYS_OF_A_SOURCE), inputs, intake.description)
    return Delivery(source, intake, read, digest(read, common), intake.description, inputs, stamps)


def _as_published(source: Source, earlier: Run | None, common: str) -> Delivery | None:
    published = earlier.fingerprints["sources"].get(source.name) if earlier else None
    if earlier is None or published is None:
        log.warning("source %s is left out: --country does not name it, and no run has published it", source.name)
        return None
    if earlier.fingerprints["common"] != common or published["country"] != source.country:
        raise InputError(
            f"Source {source.name} was published by run {earlier.run_id} with other terrain, settings or code than "
            "the project has now, and the two must not be mixed. Run without --country."
        )
    inputs = {file: earlier.inputs[file] for file in published["files"]}
    return Delivery(source, None, published["read"], published["corrected"], earlier.sources[source.name], inputs, {})
