"""At Clear Lake: what the dips of the uncertainty give away, and `redensity` against a run at that density.

python -m tests.benchmarks.clear_lake_products
"""

from pathlib import Path

import numpy as np
import pyarrow as pa
from scipy import ndimage
from scipy.spatial import KDTree

from isogal.base.arrays import equals, floats, with_columns
from isogal.physics.ellipsoid import cartesian
from isogal.project import load_project
from isogal.project.report import Report
from isogal.stages.correct.corrector import Corrector
from isogal.stages.correct.local import default_store, reduce_project
from isogal.stages.grid import compile_map
from isogal.tools.redensity import at_density

PROJECT = Path(__file__).resolve().parents[3] / "shared/data/clear-lake/project.toml"
CONFIDENTIAL = 171
NEAR = 400


def compiled(density, public_spacing):
    project = load_project(PROJECT)
    project = project.model_copy(update={"reduction": project.reduction.model_copy(update={"density": density})})
    stations = reduce_project(project)[0]
    if public_spacing:
        chosen = np.random.default_rng(0).permutation(len(stations)) < CONFIDENTIAL
        stations = with_columns(stations, {"source": pa.array(np.where(chosen, "firm", "usgs"))})
        sources = *project.source, project.source[0].model_copy(update={"name": "firm", "confidential": True})
        project = project.model_copy(update={"source": sources, "report": Report(public_spacing=public_spacing)})
    return compile_map(project, stations, Corrector(project, default_store()))


def placed(guesses, stations):
    return int((KDTree(guesses).query(stations)[0] < NEAR).sum())


def main():
    first = compiled(2670.0, "4 km")
    table = first.stations
    secret = cartesian(floats(table, "longitude"), floats(table, "latitude"))[equals(table, "source", "firm")]
    for grid in first.grids:
        uncertainty = grid["uncertainty"].to_numpy()
        nodes = cartesian(*np.meshgrid(grid["longitude"], grid["latitude"]))
        dips = nodes[uncertainty == ndimage.minimum_filter(np.nan_to_num(uncertainty, nan=1e9), 3)]
        filled = nodes[np.isfinite(uncertainty)]
        random = np.random.default_rng(1)
        blind = np.mean([placed(filled[random.choice(len(filled), len(dips), False)], secret) for _ in range(200)])
        print(f"{grid.attrs['spacing']}: {placed(dips, secret)} of {CONFIDENTIAL} placed, and {blind:.1f} by chance")
    name = "complete_bouguer_anomaly"
    difference = compiled(2400.0, None).grids[0][name] - at_density(first.grids[0], 2400)[name]
    rms = float((difference**2).mean()) ** 0.5
    print(f"Run less redensity: RMS {rms:.2f}, largest {float(abs(difference).max()):.1f}")


if __name__ == "__main__":
    main()
