"""How close a result came to the synthetic truth."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import xarray as xr

from isogal.base.arrays import Array, floats, has_flag
from isogal.demo.bodies import true_anomaly
from isogal.project import Project

NEEDED_COLUMNS = (
    "station_id",
    "longitude",
    "latitude",
    "ellipsoidal_height",
    "complete_bouguer_anomaly",
    "sigma",
    "flags",
)
# Of more stations or nodes than this, an even sample is compared.
_SAMPLE = 100_000


@dataclass(frozen=True)
class Score:
    """In mGal. Stations with a planted blunder count only as blunders."""

    station_rms: float
    noise_rms: float
    grid_rms: float
    within_two_sigma: float
    planted: int
    found: int
    false_alarms: int
    sound: int

    def __str__(self) -> str:
        lines = {
            "Stations": f"{self.station_rms:.2f} mGal RMS from the truth; the noise put in is {self.noise_rms:.2f}",
            "Grid": f"{self.grid_rms:.2f} mGal RMS from the truth; {self.within_two_sigma:.0%} of nodes within 2 sigma",
            "Blunders": f"{self.found:,} of {self.planted:,} planted ones are flagged, "
            f"and {self.false_alarms:,} of {self.sound:,} sound stations",
        }
        return "\n".join(["Against the synthetic truth", *(f"  {label:<22}{text}" for label, text in lines.items())])


def _sample(rows: Array) -> Array:
    found = np.flatnonzero(rows)
    return found[:: max(len(found) // _SAMPLE, 1)]


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def score(project: Project, stations: pa.Table, grid: xr.Dataset) -> Score:
    truth = Path(project.source[0].path[0]).with_name("truth")
    bodies, blunders = (pyarrow.csv.read_csv(truth / f"{name}.csv") for name in ("bodies", "blunders"))
    planted = pc.is_in(stations["station_id"], blunders["station_id"].combine_chunks()).to_numpy()
    flagged = has_flag(stations, "blunder", "off_dem")
    sound = stations.take(_sample(~planted))
    place = (floats(sound, name) for name in ("longitude", "latitude", "ellipsoidal_height"))
    station_errors = floats(sound, "complete_bouguer_anomaly") - true_anomaly(bodies, *place)

    names = ("complete_bouguer_anomaly", "uncertainty", "longitude", "latitude", "ellipsoidal_height")
    columns = [column.to_numpy().ravel().astype(float) for column in xr.broadcast(*(grid[name] for name in names))]
    anomaly, sigma, *nodes = (column[_sample(np.isfinite(columns[0]))] for column in columns)
    node_errors = anomaly - true_anomaly(bodies, *nodes)
    return Score(
        station_rms=_rms(station_errors),
        noise_rms=_rms(floats(sound, "sigma")),
        grid_rms=_rms(node_errors),
        within_two_sigma=float(np.mean(np.abs(node_errors) <= 2 * sigma)),
        planted=len(blunders),
        found=int(np.sum(planted & flagged)),
        false_alarms=int(np.sum(~planted & flagged)),
        sound=int(np.sum(~planted)),
    )
