"""Each reduction by each interpolator, on the project's own stations."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from isogal.base.arrays import Array, floats
from isogal.base.errors import InputError
from isogal.base.progress import progress
from isogal.compilation.assessment import Assessment, error_variances
from isogal.compilation.field import Field
from isogal.compilation.models.stations import in_use, reduced_anomaly, statistics
from isogal.gridding.interpolator import Interpolator, Method
from isogal.gridding.neighbours import distance_to_nearest
from isogal.gridding.settings import recipe_of
from isogal.gridding.sites import Sites
from isogal.physics.ellipsoid import cartesian
from isogal.project import Project
from isogal.project.gridding import parse_length
from isogal.project.models import RemoveRestore

_FIGURES = ("mean", "rms", "min", "max")
HEADER = (
    *("area", "reduction", "method", "stations", "anomaly_std"),
    *(f"{test}_{figure}" for test in ("residual", "cv") for figure in _FIGURES),
)

Row = tuple[str | float | None, ...]


def compare_methods(
    project: Project,
    assessment: Assessment,
    reductions: Sequence[str],
    methods: Sequence[Method],
    areas: Mapping[str, tuple[float, ...]],
) -> list[Row]:
    """Rows under HEADER: first for all used stations, then for each area. Both tests are predicted minus observed."""
    stations = assessment.stations.filter(in_use(assessment.stations))
    longitude, latitude = floats(stations, "longitude"), floats(stations, "latitude")
    members = {"all": np.ones(len(stations), bool)}
    for name, (west, east, south, north) in areas.items():
        members[name] = (
            ((longitude - west) % 360 <= ((east - west) % 360 or 360)) & (latitude >= south) & (latitude <= north)
        )
        if not members[name].any():
            raise InputError(f"--area {name}: holds no used station. Give west, east, south and north in degrees.")
    rows: dict[str, list[Row]] = {name: [] for name in members}
    for reduction, method, values, tests in _trials(project, assessment, reductions, methods):
        for name, inside in members.items():
            figures = [figure for test in tests for figure in _figures(test[inside], _FIGURES)]
            count = int(np.isfinite(values[inside]).sum())
            rows[name].append((name, reduction, method, count, *_figures(values[inside], ("std",)), *figures))
    return [row for area in rows.values() for row in area]


def _figures(values: Array, names: Sequence[str]) -> list[float | None]:
    known = values[np.isfinite(values)]
    figures = statistics(known) if len(known) else {}
    return [round(figures[name], 3) + 0.0 if figures else None for name in names]


def _trials(
    project: Project, assessment: Assessment, reductions: Sequence[str], methods: Sequence[Method]
) -> Iterator[tuple[str, str, Array, tuple[Array, Array]]]:
    stations = assessment.stations.filter(in_use(assessment.stations))
    places, noise = (floats(stations, "longitude"), floats(stations, "latitude")), error_variances(stations)
    settings, spacing = project.remove_restore or RemoveRestore(), parse_length(assessment.spacing).metres
    nodes = Field(project, assessment, stations).nodes(assessment.spacing)
    sites = Sites(cartesian(*places), assessment.repeat_distance, floats(stations, "complete_bouguer_anomaly"), noise)
    targets = cartesian(*nodes.positions)
    sites.load(np.zeros(len(noise)), noise)
    # Only the corners of the cells that hold stations are ever read.
    needed = distance_to_nearest(sites.tree, targets) <= 2 * _longest_step(targets.reshape(*nodes.shape, 3))
    with progress("Reductions and methods", len(reductions) * len(methods)) as advance:
        for reduction, method in product(reductions, methods):
            values, grid = reduced_anomaly(stations, settings, reduction), np.full(len(targets), np.nan)
            if not np.isfinite(values).any():
                raise InputError(f"No station has a {reduction} anomaly. Check that the global model covers them.")
            fitted = Interpolator(sites, values, noise, recipe_of(project.grid, spacing, method))
            grid[needed] = fitted.predict(targets[needed]).values
            gridded, left_out = nodes.sample(grid.reshape(nodes.shape), *places), fitted.leave_one_out().values
            advance(1)
            yield reduction, method, values, (gridded - values, left_out[sites.site] - values)


def _longest_step(position: Array) -> float:
    return max(float(np.linalg.norm(np.diff(position, axis=axis), axis=-1).max(initial=0)) for axis in (0, 1))
