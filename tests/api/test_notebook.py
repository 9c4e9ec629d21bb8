"""The example notebook runs, cell by cell, and finds the synthetic body that it buried."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

NOTEBOOK = Path(__file__).resolve().parents[2] / "docs" / "examples" / "stations-to-maps.ipynb"


def test_the_notebook_runs_and_holds_no_outputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    cells = [cell for cell in json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert not any(cell["outputs"] or cell["execution_count"] for cell in cells)
    names = {}
    for number, cell in enumerate(cells, 1):
        exec(compile("".join(cell["source"]), f"cell {number}", "exec"), names)
    plt.close("all")
    # The stations have 0.05 mGal of noise, and the body gives 12 mGal at sea level.
    assert float(names["error"].std()) < 0.05
    peak = float(names["maps"]["continued_to_level"].max())
    assert peak == pytest.approx(12 * (4000 / 6000) ** 2, abs=0.15)
