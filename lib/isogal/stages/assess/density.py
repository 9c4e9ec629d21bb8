"""The density of the relief, from the slope of the Bouguer anomaly against the mass correction.

Rock that is denser than the reduction's by some share leaves that share of the mass correction in the anomaly. The
regional field is taken out of both by kriging each station from the others, and the misses are compared.
"""

from typing import TypedDict

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array, equals, floats
from isogal.base.parallel import map_threads
from isogal.base.progress import log
from isogal.interpolation.ensemble import Neighbourhoods
from isogal.interpolation.height_slope import HeightSlope, common_slope, flat_limit
from isogal.interpolation.interpolator import Interpolator
from isogal.interpolation.settings import STEEPEST_SLOPE
from isogal.physics.constants import GRAVITATIONAL_CONSTANT, MGAL_PER_SI
from isogal.project import Project

# The attraction of a plate, in mGal for each metre and each kg/m³.
PLATE = 2 * np.pi * GRAVITATIONAL_CONSTANT * MGAL_PER_SI
_MOST_STATIONS = 10_000
_FEWEST_STATIONS = 24
# The error comes from the scatter among patches of neighbouring stations, since their misses are not independent.
_PATCH = 25
_FEWEST_PATCHES, _MOST_PATCHES = 12, 60
# In kg/m³: the densities that are believed, and the largest errors of a survey's estimate and of a node's.
_LIGHTEST, _HEAVIEST = 800.0, 4000.0
_WORST_SIGMA = 300.0
_WORST_SIGMA_AT_NODE = 150.0
_BATCH = 2048


class DensitySummary(TypedDict):
    """In kg/m³. `density` is by Parasnis's method, and `reduction` is the project's."""

    reduction: float
    density: float
    sigma: float
    nettleton: float | None
    nettleton_sigma: float | None
    stations: int


def equivalent_heights(project: Project, places: pa.Table) -> Array:
    """The thickness in metres of the plate that gives each mass correction. NaN where that is unknown."""
    if "mass_correction" not in places.column_names:
        return np.full(len(places), np.nan)
    heights = floats(places, "mass_correction") / (PLATE * project.reduction.constant_density)
    if "kind" in places.column_names and (sunk := equals(places, "kind", "seafloor")).any():
        # The grid lies on the sea's surface, and the water below is no relief of rock.
        heights[sunk] = floats(places, "geoid_height")[sunk] if project.reduction.heights == "ellipsoidal" else 0.0
    return heights


def estimate_density(project: Project, stations: pa.Table, fitted: Interpolator) -> DensitySummary | None:
    """The density that best fits the land stations of `fitted`. None if the relief does not determine it."""
    sites = fitted.sites
    reduction = project.reduction.density
    land = sites.order[(equals(stations, "kind", "land") & np.isfinite(fitted.values))[sites.order]]
    if not isinstance(reduction, float) or sites.station_heights is None or len(land) < _FEWEST_STATIONS:
        return None
    rows = land[:: -(-len(land) // _MOST_STATIONS)]
    variogram = fitted.model.variograms[0]

    def around(values: Array) -> Neighbourhoods:
        sites.load(values, fitted.error_variance)
        search = fitted.model.search
        return Neighbourhoods(
            sites.tree, sites.stations[rows], search, sites.site[rows], heights=sites.heights_of(rows)
        )

    anomalies = around(fitted.values)
    misses = fitted.values[rows] - anomalies.krige(variogram).values
    relief = np.where(np.isfinite(anomalies.nearest), anomalies.relief(), 0.0)
    rugged = relief > flat_limit(relief, misses, STEEPEST_SLOPE)
    if rugged.sum() < _FEWEST_STATIONS:
        return None
    height_misses = anomalies.height_misses(variogram)
    expected = anomalies.krige(variogram, fitted.model.slope)
    variance = expected.variance * expected.scale**2 + fitted.error_variance[rows] + 1e-12

    def regress(instrument: Array) -> tuple[float, float] | None:
        slope, errors = common_slope(misses[rugged], height_misses[rugged], variance[rugged], instrument[rugged])
        density = reduction + slope / PLATE
        sigma = _standard_error(errors) / PLATE
        if _LIGHTEST < density < _HEAVIEST and sigma < _WORST_SIGMA:
            return density, sigma
        log.debug("a density of %.0f ± %.0f kg/m³ is not reported", density, sigma)
        return None

    parasnis = regress(height_misses)
    if parasnis is None:
        return None
    ground = np.where(np.isfinite(fitted.values), _ground(stations, sites.station_heights), np.nan)
    nettleton = regress(ground[rows] - around(ground).krige(variogram).values) or (None, None)
    return {
        "reduction": reduction,
        "density": parasnis[0],
        "sigma": parasnis[1],
        "nettleton": nettleton[0],
        "nettleton_sigma": nettleton[1],
        "stations": int(rugged.sum()),
    }


def _ground(stations: pa.Table, otherwise: Array) -> Array:
    """The DEM's height at land stations. An error in a station's own height does not enter it."""
    if "physical_height" not in stations.column_names:
        return otherwise
    ground = floats(stations, "physical_height") - np.nan_to_num(floats(stations, "height_residual"))
    return np.where(equals(stations, "kind", "land") & np.isfinite(ground), ground, otherwise)


def _standard_error(errors: Array) -> float:
    """From each station's part in the error, in spatial order."""
    patches = int(np.clip(len(errors) // _PATCH, _FEWEST_PATCHES, _MOST_PATCHES))
    sums = np.array([patch.sum() for patch in np.array_split(errors, patches)])
    return float(np.sqrt(np.sum(sums**2) * patches / (patches - 1)))


def local_densities(fitted: Interpolator, targets: Array, reduction: float) -> Array:
    """The density around Earth-centred targets, and its standard deviation, as two rows. NaN with too little relief."""
    sites = fitted.sites
    sites.load(fitted.values, fitted.error_variance)
    # So wide a prior leaves the slope to the neighbours alone.
    prior = HeightSlope(0.0, 10 * STEEPEST_SLOPE)

    def work(start: int) -> Array:
        around = Neighbourhoods(sites.tree, targets[start : start + _BATCH], fitted.model.search)
        return np.array(around.slopes(fitted.model.variograms[0], prior)) / PLATE

    departure, sigma = np.hstack([np.empty((2, 0)), *map_threads(work, range(0, len(targets), _BATCH))])
    density = reduction + departure
    believed = (sigma < _WORST_SIGMA_AT_NODE) & (density > _LIGHTEST) & (density < _HEAVIEST)
    return np.where(believed & (len(sites.points) >= _FEWEST_STATIONS), [density, sigma], np.nan)
