"""The Java runtime that Spark needs, and Spark's own folder."""

import os
import re
import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path

from isogal.base.errors import SetupError

OLDEST_JAVA = 17
_REMEDY = (
    f"Install Java {OLDEST_JAVA} (on Debian: apt install openjdk-{OLDEST_JAVA}-jre-headless), or point JAVA_HOME at it."
    "\n`isogal check` and `isogal reduce` work without Java."
)


def find_java() -> str:
    """The program that Spark will start, after a check of its version."""
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=str(Path(home) / "bin") if home else None)
    if java is None:
        where = f"JAVA_HOME is {home}, which has no bin/java" if home else "there is no `java` on the PATH"
        raise SetupError(f"Spark needs Java, and {where}.\n{_REMEDY}")
    answer = subprocess.run([java, "-version"], capture_output=True, text=True, check=False)
    found = re.search(r'version "(?:1\.)?(\d+)', answer.stderr + answer.stdout)
    if answer.returncode or not found:
        raise SetupError(f"Spark needs Java, and {java} does not start: {answer.stderr.strip()[:200]}\n{_REMEDY}")
    if int(found[1]) < OLDEST_JAVA:
        raise SetupError(f"Spark needs Java {OLDEST_JAVA} or later, and {java} is Java {found[1]}.\n{_REMEDY}")
    return java


def spark_home() -> Path:
    """The Spark that came with pyspark, found without importing it."""
    package = find_spec("pyspark")
    if package is None or package.origin is None:
        raise SetupError("pyspark is not installed. Install isogal again, with its dependencies.")
    return Path(package.origin).parent
