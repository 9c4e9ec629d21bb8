"""Installs the released commit from git history, beside today's code."""

import subprocess
import sys
from pathlib import Path

# Table format 1.
RELEASE = "65bfa69"
CHECKOUT = Path(__file__).resolve().parents[2]


def is_in_history():
    return not subprocess.run(["git", "cat-file", "-e", RELEASE], cwd=CHECKOUT, capture_output=True).returncode


def install_release(folder):
    """With `folder` as PYTHONPATH, Python runs the release. It shares all dependencies but one that today's lacks."""
    packages = f"git+{CHECKOUT.as_uri()}@{RELEASE}", "delta-spark==4.4.1"
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", str(folder), *packages]
    subprocess.run(command, check=True)
