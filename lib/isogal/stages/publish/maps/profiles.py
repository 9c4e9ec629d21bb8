"""The grid, the stations and the topography along a line."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from pyproj import Geod
from scipy.spatial import KDTree

from isogal.base.arrays import Array, equals, floats
from isogal.interpolation.nodes import Nodes
from isogal.physics.ellipsoid import cartesian
from isogal.project import Project
from isogal.project.lengths import parse_spacing
from isogal.project.report import Profile
from isogal.stages.assess.usage import gridded_values, in_use
from isogal.stages.publish.maps.page import FULL_WIDTH, INK, MARGIN, Key, Page, PrintSettings, styled, text_width
from isogal.stages.publish.maps.styles import MapStyle
from isogal.stages.publish.numbers import length, plain
from isogal.stages.publish.station_values import column
from isogal.terrain.from_project import topography_of
from isogal.terrain.sampling import ScatteredPoints

_SAMPLES = 1500
_BOUGUER = "complete_bouguer_anomaly"
# These differ from the Bouguer anomaly by terms of the terrain alone, and so share its uncertainty.
_ANOMALIES = (_BOUGUER, "free_air_anomaly", "simple_bouguer_anomaly")
_BLUE, _RED = "#1f5c99", "#c6415a"


@dataclass(frozen=True)
class ProfileStations:
    distance: Array
    values: Array
    sigma: Array
    height: Array


@dataclass(frozen=True)
class ProfileSamples:
    """At even steps along the line. Distances and heights are in metres."""

    profile: Profile
    distance: Array
    values: Array
    uncertainty: Array
    height: Array
    # The same as `height` on land.
    floor: Array
    corridor: float
    stations: ProfileStations


def profile_line(profile: Profile) -> tuple[Array, Array]:
    """The distance of each sample, and the rows longitude and latitude, along the geodesics between the points."""
    earth = Geod(ellps="GRS80")
    corners = np.array([profile.points[0], *(end for start, end in pairwise(profile.points) if end != start)])
    azimuths, _, lengths = earth.inv(*corners[:-1].T, *corners[1:].T)
    starts = np.cumsum([0, *lengths])
    distance = np.linspace(0, starts[-1], _SAMPLES)
    leg = np.clip(np.searchsorted(starts, distance, "right") - 1, 0, len(lengths) - 1)
    longitude, latitude = corners[leg].T
    return distance, np.array(earth.fwd(longitude, latitude, azimuths[leg], distance - starts[leg])[:2])


def sample_profile(project: Project, profile: Profile, grid: xr.Dataset, stations: pa.Table | None) -> ProfileSamples:
    """`stations` must be public."""
    distance, line = profile_line(profile)
    nodes = Nodes.of(grid, project.frame)
    values = nodes.sample(grid[profile.variable].to_numpy(), *line)
    uncertainty = np.full(_SAMPLES, np.nan)
    if profile.variable in _ANOMALIES:
        uncertainty = nodes.sample(grid["uncertainty"].to_numpy(), *line)
    height, sea_floor = topography_of(project).top_and_floor(ScatteredPoints(*line))
    floor = height if sea_floor is None else np.where(sea_floor < 0, sea_floor, height)
    corridor = profile.corridor or parse_spacing(grid.attrs["spacing"]).metres
    near = ProfileStations(*np.empty((4, 0)))
    if stations is not None and len(stations):
        near = _stations_near(stations, profile.variable, distance, cartesian(*line), corridor)
    return ProfileSamples(profile, distance, values, uncertainty, height, floor, corridor, near)


def _stations_near(stations: pa.Table, variable: str, distance: Array, line: Array, corridor: float) -> ProfileStations:
    """The used stations beside the line, and not those beyond its ends."""
    points = cartesian(floats(stations, "longitude"), floats(stations, "latitude"))
    step = distance[1]
    away, sample = KDTree(line).query(points, distance_upper_bound=corridor + step)
    rows = np.flatnonzero(np.isfinite(away) & in_use(stations) & ~equals(stations, "kind", "model"))
    sample = sample[rows]
    direction = np.gradient(line, axis=0)[sample]
    ahead = np.einsum("sa,sa->s", points[rows] - line[sample], direction) / step
    along = distance[sample] + ahead
    beside = (away[rows] ** 2 - ahead**2 <= corridor**2) & (along >= -step) & (along <= distance[-1] + step)
    chosen = stations.take(rows[beside])
    values = gridded_values(chosen) if variable == _BOUGUER else column(chosen, variable)
    # Only the Bouguer anomaly of an aircraft is brought down to the surface, where the grid is.
    values[equals(chosen, "kind", "airborne") & (variable != _BOUGUER)] = np.nan
    sigma = column(chosen, "sigma") if variable in _ANOMALIES else np.full(len(chosen), np.nan)
    height = np.where(equals(chosen, "kind", "airborne"), np.nan, column(chosen, "physical_height"))
    return ProfileStations(along[beside], values, sigma, height)


@styled()
def write_profile(settings: PrintSettings, samples: ProfileSamples, style: MapStyle, stem: Path) -> None:
    stations = samples.stations
    keys = [Key(Line2D([], [], color=_BLUE, linewidth=1.1), "Grid")]
    if np.isfinite(samples.uncertainty).any():
        keys.append(Key(Patch(color=_BLUE, alpha=0.22, linewidth=0), "± 2σ"))
    if len(stations.distance):
        dot = Line2D([], [], color=_RED, linestyle="", marker="o", markersize=3)
        keys.append(Key(dot, f"Stations within {length(samples.corridor)}"))
    band = samples.values + 2 * np.outer([-1, 1], samples.uncertainty)
    value_ticks = _ticks(6, samples.values, *band, stations.values)
    height_ticks = _ticks(3, samples.height, samples.floor, stations.height)
    unit, metres = ("km", 1000) if samples.distance[-1] >= 2000 else ("m", 1)

    width = settings.width or FULL_WIDTH
    left = MARGIN + 0.28 + max(text_width(plain(tick)) for tick in (*value_ticks, *height_ticks))
    across = width - left - 0.25
    upper, lower = max(0.33 * width, 1.4), max(0.14 * width, 0.8)
    ends = (samples.profile.points[index] for index in (0, -1))
    note = "From {} to {}".format(*(f"{plain(east)}°, {plain(north)}°" for east, north in ends))
    title = f"{samples.profile.name}: {style.title}"
    page = Page(settings, title, width, upper + lower + 0.62, f"{note} (longitude, latitude)", keys)
    field, ground = page.axes(left, 0.04, across, upper), page.axes(left, upper + 0.22, across, lower)

    x = samples.distance / metres
    field.fill_between(x, *band, color=_BLUE, alpha=0.22, linewidth=0)
    field.plot(x, samples.values, color=_BLUE, linewidth=1.1)
    bars = np.nan_to_num(2 * stations.sigma)
    field.errorbar(stations.distance / metres, stations.values, bars, fmt="o", color=_RED, ms=2.6, mew=0, lw=0.5)
    ground.fill_between(x, samples.floor, samples.height, color="#bcd6ea", linewidth=0)
    ground.fill_between(x, height_ticks[0], samples.floor, color="#d9d3c5", linewidth=0)
    ground.plot(x, samples.floor, color=INK, linewidth=0.6)
    ground.plot(stations.distance / metres, stations.height, "o", color=_RED, markersize=2.2, markeredgewidth=0)
    steps = _ticks(max(int(across / 0.7), 2), x)
    steps = steps[(steps >= 0) & (steps <= x[-1])]
    _label(field, value_ticks, style.unit, steps, x[-1])
    _label(ground, height_ticks, "Height [m]", steps, x[-1])
    field.tick_params(labelbottom=False)
    ground.set_xlabel(f"Distance [{unit}]", labelpad=2)
    page.figure.align_ylabels([field, ground])
    page.save(stem)


def _ticks(count: int, *series: Array) -> Array:
    """Round values that enclose the series."""
    values = np.concatenate(series)
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
    pad = 0 if high - low > 1e-5 else 1
    return np.asarray(MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low - pad, high + pad))


def _label(axes: Axes, ticks: Array, title: str, steps: Array, end: float) -> None:
    axes.set_yticks(ticks, [plain(tick) for tick in ticks])
    axes.set_xticks(steps, [plain(step) for step in steps])
    axes.set(xlim=(0, end), ylim=(ticks[0], ticks[-1]), ylabel=title, axisbelow=True)
    axes.grid(color="#e3e5e9", linewidth=0.4)
