"""The Delta jars: found in a folder or fetched once, and always checked against fixed sums."""

import hashlib
import os
import shutil
import subprocess
import tempfile
import urllib.request
from http.client import HTTPException
from pathlib import Path
from xml.etree import ElementTree

from isogal.base.errors import SetupError
from isogal.base.files import atomic_write, cache_folder
from isogal.base.progress import log
from isogal.pipeline.spark.java import find_java, spark_home

DELTA_VERSION = "4.4.1"
# The rest of what delta-spark declares is either in Spark already or not used.
SUMS = {
    "delta-spark_4.2_2.13": "2b1d2cd411bf0bbced64b96fe621f8ffce7bb6e394c8064ab783fc6edce449be",
    "delta-storage": "f585818d646cb3625b305270ec24f3e6f0b6ea63ed9bac1ae8f340f8faaeae8f",
    "delta-kernel-api": "19c93b5e6740bb3001d3deca0b8c3fa5470197c520ffa36ffa58df98e91ae459",
    "delta-kernel-defaults": "329995bbc9b2e5d74a9a7c9e968574c1e438bbb183aaf1b2c629a87ce8558fe2",
    "delta-kernel-unitycatalog": "4d92b9248f8a5f9b3043fea2bb7666f0db26f5491e279c30868280be35450368",
}
_SECONDS_TO_ANSWER = 20
_SECONDS_FOR_IVY = 120


class MissingJars(SetupError):
    """The Delta jars cannot be had."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"The Delta jars are missing: {cause}. Do one of these:\n"
            "- set ISOGAL_MAVEN_REPOSITORY to the address of a Maven repository that this machine reaches;\n"
            "- run `isogal jars --out FOLDER` on a connected machine, copy the folder, and set ISOGAL_JARS to it;\n"
            '- write format = "parquet" under [storage] in the project file.'
        )
        self.cause = cause


def delta_jars() -> list[Path]:
    """The five jars: from $ISOGAL_JARS if that is set, else from the cache, which is filled on first use."""
    given = os.environ.get("ISOGAL_JARS")
    folder = Path(given).absolute() if given else cache_folder() / "jars"
    lacking = [artifact for artifact in SUMS if not _is_intact(folder, artifact)]
    if lacking and given:
        raise MissingJars(f"ISOGAL_JARS is {given}, where {_file_name(lacking[0])} is absent or damaged")
    if lacking:
        _fetch(lacking, folder)
    return [folder / _file_name(artifact) for artifact in SUMS]


def _file_name(artifact: str) -> str:
    return f"{artifact}-{DELTA_VERSION}.jar"


def _is_intact(folder: Path, artifact: str) -> bool:
    path = folder / _file_name(artifact)
    return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == SUMS[artifact]


def _fetch(artifacts: list[str], folder: Path) -> None:
    repository = configured_repository()
    log.info("Fetching the Delta jars (13 MB), once")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if repository:
            _download(repository, artifacts, scratch)
        else:
            _resolve_with_ivy(artifacts, scratch)
        for artifact in artifacts:
            if not _is_intact(scratch, artifact):
                raise MissingJars(f"the repository's {_file_name(artifact)} does not have the expected SHA-256 sum")
            with atomic_write(folder / _file_name(artifact)) as draft:
                shutil.copyfile(scratch / _file_name(artifact), draft)


def configured_repository() -> str | None:
    """The Maven repository of isogal's variable, of Spark's, or of the mirror in Maven's settings."""
    for variable in ("ISOGAL_MAVEN_REPOSITORY", "DEFAULT_ARTIFACT_REPOSITORY"):
        if address := os.environ.get(variable):
            return address
    settings = [Path("~/.m2/settings.xml").expanduser()]
    if maven := shutil.which("mvn"):
        settings.append(Path(maven).resolve().parents[1] / "conf" / "settings.xml")
    return next(filter(None, map(_mirror, settings)), None)


def _mirror(settings: Path) -> str | None:
    """As in Maven, a mirror of `central` by name comes before a mirror of everything."""
    try:
        mirrors = ElementTree.parse(settings).findall("{*}mirrors/{*}mirror")
    except (OSError, ElementTree.ParseError):
        return None
    for wanted in ({"central"}, {"*", "external:*"}):
        for mirror in mirrors:
            names = {name.strip() for name in mirror.findtext("{*}mirrorOf", "").split(",")}
            if names & wanted and "!central" not in names:
                return mirror.findtext("{*}url", "").strip()
    return None


def _download(repository: str, artifacts: list[str], folder: Path) -> None:
    for artifact in artifacts:
        address = f"{repository.rstrip('/')}/io/delta/{artifact}/{DELTA_VERSION}/{_file_name(artifact)}"
        try:
            with urllib.request.urlopen(address, timeout=_SECONDS_TO_ANSWER) as answer:
                (folder / _file_name(artifact)).write_bytes(answer.read())
        except (OSError, ValueError, HTTPException) as error:
            # The address stays out of the message, because it may hold a password.
            cause = getattr(error, "reason", type(error).__name__)
            raise MissingJars(f"the configured Maven repository did not give {artifact} ({cause})") from error


def _resolve_with_ivy(artifacts: list[str], folder: Path) -> None:
    """With nothing configured, the Ivy that comes with Spark knows the public repository."""
    dependencies = "".join(
        f'<dependency org="io.delta" name="{name}" rev="{DELTA_VERSION}" transitive="false" conf="default->master"/>'
        for name in artifacts
    )
    (folder / "ivy.xml").write_text(
        '<ivy-module version="2.0"><info organisation="isogal" module="jars"/>'
        f"<dependencies>{dependencies}</dependencies></ivy-module>"
    )
    ivy = next((spark_home() / "jars").glob("ivy-*.jar"))
    command = [find_java(), f"-Divy.default.ivy.user.dir={folder / 'ivy'}", "-jar", str(ivy), "-ivy", "ivy.xml"]
    command += ["-retrieve", "[artifact]-[revision].[ext]", "-types", "jar"]
    try:
        subprocess.run(command, cwd=folder, capture_output=True, timeout=_SECONDS_FOR_IVY, check=True)
    except subprocess.SubprocessError as error:
        raise MissingJars("no Maven repository is configured, and the public one cannot be reached") from error
