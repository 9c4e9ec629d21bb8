"""Runs the code blocks of a page of the manual, as its reader would."""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
_BLOCK = re.compile(r"([^\n]*)\n+```(\w*)\n(.*?)```", re.DOTALL)
_DECIMAL = re.compile(r"-?\d+\.\d+")


class Block(NamedTuple):
    # The line of prose before it.
    lead: str
    language: str
    text: str


def blocks_of(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    found = [Block(*match) for match in _BLOCK.findall(text)]
    assert 2 * len(found) == text.count("```"), f"{page} has a block that the tests cannot read"
    return found


def execute(arguments, folder, **environment):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        arguments, cwd=folder, env=os.environ | {"PATH": path} | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{arguments[-1]}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def _loosely(text):
    return " ".join(_DECIMAL.sub("0.0", text).split())


def run_blocks(blocks, folder):
    """A `toml` block is saved to the file named before it. Each line of a `text` block must be in the last output,
    but for spacing and the values of decimal numbers."""
    output = ""
    for lead, language, text in blocks:
        if language == "sh":
            output = execute(["bash", "-euo", "pipefail", "-c", text], folder)
        elif language == "python":
            output = execute([sys.executable, "-c", text], folder)
        elif language == "toml":
            name = re.findall(r"`([\w/.-]+\.toml)`", lead)[-1]
            with (folder / name).open("a" if "Add this" in lead else "w", encoding="utf-8") as file:
                file.write(f"\n{text}")
        else:
            assert language == "text", f"a block of {language!r} cannot be run:\n{text}"
            for line in text.splitlines():
                assert _loosely(line) in _loosely(output), f"{line!r} is not in:\n{output}"
