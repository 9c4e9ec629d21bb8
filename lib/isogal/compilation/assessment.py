"""The assess stage: which stations enter the grid, and how well each is predicted by the others."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array, floats, with_columns, with_flags
from isogal.base.errors import InputError
from isogal.base.progress import log, progress
from isogal.columns.quality import EXCLUDING_FLAGS, QUALITY, QUALITY_FLAGS
from isogal.compilation import models
from isogal.compilation.levelling import level
from isogal.compilation.summary import summarize
from isogal.gridding.coverage import Coverage
from isogal.gridding.ensemble import Estimate
from isogal.gridding.interpolator import Interpolator, Recipe, repeat_distance
from isogal.gridding.settings import recipe_of
from isogal.gridding.sites import Sites
from isogal.physics.ellipsoid import cartesian
from isogal.project import Project
from isogal.project.gridding import parse_length
from isogal.quality import validation
from isogal.quality.blunders import BlunderSearch, Limit
from isogal.quality.screening import codes, screen, thinned

# Fewer stations than this cannot outvote one another.
_FEWEST_TO_TEST = 12
# Up to this many stations, all residuals are computed afresh after the last exclusion, and not only those near it.
_RENEW_ALL = 100_000


@dataclass(frozen=True)
class Assessment:
    """The input rows with flags and the quality columns. All else is JSON-able."""

    stations: pa.Table
    # The fitted `Model`, and the settings that were worked out from the stations.
    model: dict[str, Any]
    spacing: str
    repeat_distance: float
    reach: float
    summary: dict[str, Any]


def gridded_values(stations: pa.Table) -> Array:
    """The Bouguer anomalies as they enter the grid: continued to the surface and levelled."""
    added = (np.nan_to_num(floats(stations, name)) for name in ("continuation", "levelling_correction"))
    return floats(stations, "complete_bouguer_anomaly") + sum(added)


def error_variances(stations: pa.Table) -> Array:
    return np.nan_to_num(floats(stations, "sigma")) ** 2


def assess(project: Project, stations: pa.Table) -> Assessment:
    """Nothing is deleted, and nothing depends on the order of the rows."""
    quality, noise = project.quality, error_variances(stations)
    continuation = models.continuation(project, stations)
    values = floats(stations, "complete_bouguer_anomaly") + continuation
    flags = screen(project, stations, values)
    passed = _used(flags)
    _require_some(passed, flags)

    longitude, latitude = floats(stations, "longitude"), floats(stations, "latitude")
    points = cartesian(longitude, latitude)
    repeats = repeat_distance(points[passed]) if quality.repeat_distance is None else quality.repeat_distance
    sites = Sites(points, repeats, values, noise, codes(stations, "source")[1], floats(stations, "line"))
    with progress("Offsets between sources and tracks"):
        plain = Interpolator(sites, np.where(passed, values, np.nan), noise, Recipe("kriging"))
        levelling = level(project, stations, plain, repeats)
    values = values + levelling.correction

    search = BlunderSearch(np.where(passed, values, np.nan), noise, _limit(project, int(passed.sum())))
    fitted, estimate = _find_blunders(search, plain)
    # A kept blunder is out during the search, so that it does not accuse its neighbours.
    flags["blunder"] = search.excluded
    if quality.thin:
        flags["thinned"] = thinned(stations, sites.order[_used(flags)[sites.order]], flags["kept"], quality.thin)
    used = _used(flags)
    _require_some(used, flags)
    flags["repeated"] = used & (np.bincount(sites.site, used)[sites.site] > 1)

    fitted = fitted.with_values(np.where(used, values, np.nan))
    sites.load(fitted.values, fitted.noise)
    coverage = Coverage.of(sites)
    spacing = project.grid.spacing or _spacing_text(coverage.spacing())
    refit = project.grid.method != "auto" or project.grid.neighbours or quality.thin
    if refit:
        fitted = Interpolator(sites, fitted.values, noise, recipe_of(project.grid, parse_length(spacing).metres))
    with progress("Cross-validation"):
        if refit or (search.excluded & (used | (len(stations) <= _RENEW_ALL))).any():
            estimate = fitted.leave_one_out()
        held_out = sites.order[flags["validation"][sites.order] & _used(flags | {"validation": False})[sites.order]]
        tests = {
            "blocked": validation.blocked(
                fitted, longitude, latitude, noise, quality.block_size or coverage.block_size()
            ),
            "independent": validation.statistics(*validation.at_stations(fitted, held_out, values, noise)),
        }

    columns = {
        "continuation": np.where(continuation == 0, np.nan, continuation),
        "levelling_correction": np.where(levelling.correction == 0, np.nan, levelling.correction),
        "cv_residual": estimate.values - values,
        "cv_sigma": np.sqrt(estimate.sigma**2 + noise),
        "interpolation_residual": np.full(len(stations), np.nan),
        "used": used,
    }
    stations = with_flags(stations, flags, cleared=list(QUALITY_FLAGS))
    stations = with_columns(stations, {column.name: columns[column.name] for column in QUALITY})
    summary = summarize(project, stations, flags, fitted, levelling, tests) | models.summarize(project, stations)
    for warning in summary["warnings"]:
        log.warning("%s", warning)
    return Assessment(stations, fitted.model.to_json(), spacing, repeats, coverage.reach(), summary)


def _find_blunders(search: BlunderSearch, plain: Interpolator) -> tuple[Interpolator, Estimate]:
    """First with one variogram, so that the worst are gone before the full model is fitted."""
    count = len(search.values)
    with progress("Leave-one-out", 2 * count) as advance:
        if np.isfinite(search.limit.fixed):
            search.run(plain, advance, eager=True)
        fitted = Interpolator(plain.sites, search.remaining, search.noise, Recipe("auto"))
        return fitted, search.run(fitted, advance)


def _limit(project: Project, count: int) -> Limit:
    rule = project.quality.max_cv_residual
    if rule == "none" or count < _FEWEST_TO_TEST:
        return Limit(np.inf)
    return Limit(project.quality.min_blunder, project.quality.local_limit) if rule == "local" else Limit(rule)


def _used(flags: dict[str, Any]) -> Array:
    used = np.ones(len(flags["kept"]), bool)
    for word in EXCLUDING_FLAGS:
        used &= np.logical_not(flags.get(word, False))
    return used | flags["kept"]


def _require_some(used: Array, flags: dict[str, Array]) -> None:
    if not used.any():
        causes = ", ".join(f"{flags[word].sum():,} {word}" for word in EXCLUDING_FLAGS if np.any(flags.get(word)))
        remedy = "Check the heights and their unit with `isogal check`, or widen the limits in [quality]"
        raise InputError(f"No station is left to grid ({causes or 'there are none'}). {remedy}.")


def _spacing_text(metres: float) -> str:
    return f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
