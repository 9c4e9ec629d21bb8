"""Java's class-data sharing, which halves the start of Spark and of Delta in local mode.

A session lists the classes that it loads. Java parses them once into an archive, which later sessions map into memory.
That takes up to a minute, so it waits for the second session that writes a table: a cache that lasts for one run
would not repay it. Java checks an archive against its jars, and ignores one that differs.
"""

import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from isogal.base.files import atomic_write, cache_folder
from isogal.base.progress import log, logging_failure
from isogal.base.staleness import digest

# Each takes about 220 MB.
_ARCHIVES_KEPT = 3
_SECONDS_TO_BUILD = 300
# Only a session that has loaded this class has loaded all that a run needs.
_SIGN_OF_A_TABLE = "org/apache/spark/sql/delta/files/DeltaFileFormatWriter"


@dataclass
class SharedClasses:
    option: str
    """For the Java that is about to start."""
    class_path: str = ""
    """The caller sets this once Java is running."""


@contextmanager
def shared_classes(java: str, jars: Sequence[Path]) -> Iterator[SharedClasses]:
    """Java must have ended when the block does."""
    stamps = [(str(file.resolve()), file.stat().st_size, int(file.stat().st_mtime)) for file in (Path(java), *jars)]
    archive = cache_folder() / "classes" / f"{digest(stamps)}.jsa"
    if archive.exists():
        yield SharedClasses(f"-XX:SharedArchiveFile={_quoted(archive)}" if archive.stat().st_size else "")
        return
    with tempfile.TemporaryDirectory(prefix="isogal-classes-") as scratch:
        listed = Path(scratch, "classes.txt")
        classes = SharedClasses(f"-XX:DumpLoadedClassList={_quoted(listed)}")
        yield classes
        # Another session may have built it meanwhile.
        if not archive.exists() and listed.exists() and _SIGN_OF_A_TABLE in listed.read_text(errors="replace"):
            with logging_failure("saving Java's classes", OSError):
                if (wanted := archive.with_suffix(".wanted")).exists():
                    log.info("Spark: saving Java's classes, once, so that later runs start sooner")
                    _build(java, classes.class_path, listed, archive)
                archive.parent.mkdir(parents=True, exist_ok=True)
                wanted.touch()


def _quoted(path: Path) -> str:
    """As Spark splits its Java options."""
    return '"' + str(path).replace("\\", "\\\\").replace('"', '\\"') + '"'


def _build(java: str, class_path: str, listed: Path, archive: Path) -> None:
    """A Java that cannot build the archive leaves an empty one, so that no later run tries again."""
    with atomic_write(archive) as draft:
        command = [java, "-Xshare:dump", f"-XX:SharedClassListFile={listed}", f"-XX:SharedArchiveFile={draft}"]
        try:
            subprocess.run([*command, "-cp", class_path], capture_output=True, timeout=_SECONDS_TO_BUILD, check=True)
        except subprocess.SubprocessError as error:
            log.info("Spark: this Java cannot save its classes (%s), and works without", type(error).__name__)
            draft.unlink(missing_ok=True)
            draft.touch()
    for old in sorted(archive.parent.glob("*.jsa"), key=lambda path: -path.stat().st_mtime)[_ARCHIVES_KEPT:]:
        old.unlink(missing_ok=True)
