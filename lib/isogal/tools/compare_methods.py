"""Each reduction by each interpolator, on the project's own stations."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import cast

import numpy as np

from isogal.base.arrays import Array, floats
from isogal.base.choices import Method
from isogal.base.errors import InputError
from isogal.base.progress import progress
from isogal.base.statistics import rounded, statistics
from isogal.interpolation.interpolator import Interpolator
from isogal.interpolation.neighbours import distance_to_nearest
from isogal.interpolation.settings import settings_of
from isogal.interpolation.sites import Sites
from isogal.physics.ellipsoid import cartesian
from isogal.project import Project, load_project
from isogal.project.lengths import parse_spacing
from isogal.project.optional_methods import RemoveRestore
from isogal.stages.assess.assessment import Assessment, assess
from isogal.stages.assess.usage import error_variances, in_use
from isogal.stages.correct.local import reduce_project
from isogal.stages.grid.gridder import Gridder
from isogal.stages.grid.remove_restore import reduced_anomaly

_FIGURES = ("mean", "rms", "min", "max")
HEADER = (
    *("area", "reduction", "method", "stations", "anomaly_std"),
    *(f"{test}_{figure}" for test in ("residual", "cv") for figure in _FIGURES),
)

Row = tuple[str | float | None, ...]


def compare_project_methods(
    location: str, reductions: Sequence[str], methods: Sequence[str], areas: Mapping[str, tuple[float, ...]]
) -> list[Row]:
    """`compare_methods` from a project file. With no `reductions`, all that the project allows are compared."""
    project = load_project(location)
    project = project.model_copy(update={"remove_restore": project.remove_restore or RemoveRestore()})
    if "rtm" in reductions and not project.rtm_model:
        raise InputError(f"{location}: --reduction rtm needs a global model. Add [global_model] with its path.")
    possible = ["free-air", "simple-bouguer", "bouguer", *(["rtm"] if project.rtm_model else [])]
    assessment = assess(project, reduce_project(project)[0])
    return compare_methods(project, assessment, reductions or possible, cast(Sequence[Method], methods), areas)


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
            figures = [figure for test in tests for figure in rounded(statistics(test[inside]), *_FIGURES)]
            anomaly = statistics(values[inside])
            rows[name].append((name, reduction, method, anomaly["count"], *rounded(anomaly, "std"), *figures))
    return [row for area in rows.values() for row in area]


def _trials(
    project: Project, assessment: Assessment, reductions: Sequence[str], methods: Sequence[Method]
) -> Iterator[tuple[str, str, Array, tuple[Array, Array]]]:
    stations = assessment.stations.filter(in_use(assessment.stations))
    places = (floats(stations, "longitude"), floats(stations, "latitude"))
    error_variance = error_variances(stations)
    settings = project.remove_restore or RemoveRestore()
    spacing = parse_spacing(assessment.spacing).metres
    nodes = Gridder(project, assessment, stations).nodes(assessment.spacing)
    sites = Sites(
        cartesian(*places), assessment.repeat_distance, floats(stations, "complete_bouguer_anomaly"), error_variance
    )
    targets = cartesian(*nodes.positions)
    sites.load(np.zeros(len(error_variance)), error_variance)
    # Only the corners of the cells that hold stations are ever read.
    needed = distance_to_nearest(sites.tree, targets) <= 2 * _longest_step(targets.reshape(*nodes.shape, 3))
    with progress("Reductions and methods", len(reductions) * len(methods)) as advance:
        for reduction, method in product(reductions, methods):
            values = reduced_anomaly(stations, settings, reduction)
            grid = np.full(len(targets), np.nan)
            if not np.isfinite(values).any():
                raise InputError(f"No station has a {reduction} anomaly. Check that the global model covers them.")
            fitted = Interpolator(sites, values, error_variance, settings_of(project.grid, spacing, method))
            grid[needed] = fitted.predict(targets[needed]).values
            gridded = nodes.sample(grid.reshape(nodes.shape), *places)
            left_out = fitted.leave_one_out().values
            advance(1)
            yield reduction, method, values, (gridded - values, left_out - values)


def _longest_step(position: Array) -> float:
    return max(float(np.linalg.norm(np.diff(position, axis=axis), axis=-1).max(initial=0)) for axis in (0, 1))
