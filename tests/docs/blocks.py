"""Runs the code blocks of a page of the manual, as its reader would."""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).resolve().parents[2]
_BLOCK = re.compile(r"([^\n]*)\n+```(\w*)\n(.*?)```", re.DOTALL)
_NUMBER = re.compile(r"([-+]?\d+(?:,\d{3})*(?:\.\d+)?)")
# A run's id, its duration, the folder that holds `out`, and the rule under a table's headings.
_VARYING = re.compile(r"\d{8}-\d{6}-\w{4}|\(\d+ s\)|\S*(?=/out/)|-{2,}")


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


def assert_shows(page, output):
    """The page has every word of the output, and every number to 0.05 or 0.1 %."""
    shown, printed = (_NUMBER.split(" ".join(_VARYING.sub("", text).split())) for text in (page, output))
    assert shown[::2] == printed[::2], output
    numbers = [[float(number.replace(",", "")) for number in parts[1::2]] for parts in (shown, printed)]
    assert numbers[0] == pytest.approx(numbers[1], abs=0.05, rel=0.001), output


def run_blocks(blocks, folder):
    """A `toml` block is saved to the file named before it. A `text` block is the whole of the last output."""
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
            assert_shows(text, output)
