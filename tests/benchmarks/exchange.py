"""Three providers share Clear Lake and swap only nodes. How far is their border from the pooled grid?

python -m tests.benchmarks.exchange
"""

import json
import tempfile
from pathlib import Path

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

from isogal.stages.grid import compile_map
from isogal.stages.grid.exchange.rounds import export_nodes, merge_nodes
from tests.benchmarks.gridding import SHARED
from tests.interpolation.surveys import Ridges, clear_lake, project_of, station_table


def owner(longitude, latitude, corner):
    """One provider has the west, and two share the east."""
    return np.where(longitude < corner[0], 0, np.where(latitude < corner[1], 1, 2))


def write_territories(folder, corner):
    (x, y), far = corner, 5
    for number, (west, east, south, north) in enumerate(
        [(x - far, x, y - far, y + far), (x, x + far, y - far, y), (x, x + far, y, y + far)]
    ):
        ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
        (folder / f"{number}.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))


def exchange(folder, longitude, latitude, values, corner, grid):
    """The rounds that it took, and the exchanged grid less the pooled one at the nodes beside a border."""
    write_territories(folder, corner)
    stations, nodes = station_table(longitude, latitude, values), str(folder / "*.csv")
    for rounds in range(1, 9):
        results = []
        for number in range(3):
            own = {"territory": str(folder / f"{number}.geojson"), "neighbour_nodes": nodes if rounds > 1 else ()}
            project = project_of(f"provider {number}", grid=grid | own)
            mine = stations.filter(owner(longitude, latitude, corner) == number)
            results.append(export_nodes(project, mine, folder / f"{number}.csv"))
        if all(result.settled for result in results):
            break
    merged = merge_nodes([str(folder / f"{number}.csv") for number in range(3)])
    pooled = compile_map(project_of(grid=grid), stations, Ridges()).grids[0]
    owners = owner(*np.meshgrid(pooled["longitude"], pooled["latitude"]), corner)
    border = maximum_filter(owners, 3) != minimum_filter(owners, 3)
    return rounds, (merged - pooled)["complete_bouguer_anomaly"].to_numpy()[border]


def main():
    for spacing in ("500 m", "1 km", "2 km"):
        grid = {"spacing": spacing, "region": [-123.0, -122.55, 38.6, 39.1]}
        with tempfile.TemporaryDirectory() as folder:
            rounds, differences = exchange(Path(folder), *clear_lake(SHARED), (-122.8, 38.85), grid)
        sizes = np.abs(differences[np.isfinite(differences)])
        figures = f"{np.sqrt(np.mean(sizes**2)):.2f} mGal RMS, at most {sizes.max():.2f}, {np.mean(sizes < 1.5):.1%}"
        print(f"{spacing}: {rounds} rounds; {len(sizes)} border nodes differ by {figures} within 1.5", flush=True)


if __name__ == "__main__":
    main()
