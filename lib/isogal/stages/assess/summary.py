"""What a compilation says about itself, as JSON holds it. It names no station or place of a confidential source.

Distances are in metres, and all else is in mGal.
"""

from dataclasses import asdict, replace
from typing import NotRequired, TypedDict

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array, floats
from isogal.base.statistics import Statistics, statistics
from isogal.interpolation.empirical_variogram import empirical_variogram
from isogal.interpolation.fitting import FEWEST_TO_FIT
from isogal.interpolation.interpolator import Interpolator
from isogal.project import Project
from isogal.stages.assess.cross_validation import BlockStatistics
from isogal.stages.assess.levelling import CrossoverSummary, Levelling, OffsetSummary
from isogal.stages.assess.model_comparison import ModelResiduals, compare_with_model
from isogal.stages.assess.screening import codes

# If a larger share of a source has the flag, the whole source gets a warning with this remedy.
_TOO_MANY = {
    "off_dem": (0.1, "Check its heights and coordinate system, or raise max_height_residual if the DEM is coarse."),
    "blunder": (0.03, "Check its gravity datum and units, and state its sigma."),
}


class Counts(TypedDict):
    stations: int
    used: int
    excluded: int
    flags: dict[str, int]
    fill_in: NotRequired[int]


class Validation(TypedDict):
    """Predicted less observed. `interpolation` is added with the grids."""

    leave_one_out: Statistics
    blocked: BlockStatistics
    independent: Statistics
    interpolation: NotRequired[Statistics]


class SourceValidation(TypedDict):
    stations: int
    used: int
    cv: Statistics


class CovarianceSummary(TypedDict):
    """The lists have one entry for each bin of distance."""

    label: str
    unit: str
    distance: list[float]
    empirical: list[float]
    model: list[float]
    pairs: list[int]
    parameters: dict[str, object]
    members: int


class GridSummary(TypedDict):
    name: str
    spacing: str
    rows: int
    columns: int
    filled: int
    max_distance: float | None
    median_uncertainty: float | None


class Summary(TypedDict):
    method: str
    counts: Counts
    cv_rms: float | None
    validation: Validation
    sources: dict[str, SourceValidation]
    covariance: CovarianceSummary
    offsets: list[OffsetSummary]
    offset_pairs: list[dict[str, str | float]]
    crossings: CrossoverSummary | None
    model_residuals: list[ModelResiduals]
    warnings: list[str]
    grids: NotRequired[list[GridSummary]]


def summarize(
    project: Project,
    stations: pa.Table,
    flags: dict[str, Array],
    fitted: Interpolator,
    levelling: Levelling,
    blocked: BlockStatistics,
    independent: Statistics,
) -> Summary:
    used = np.isfinite(fitted.values)
    sigma = floats(stations, "cv_sigma")
    residuals = np.where(used, floats(stations, "cv_residual"), np.nan)
    names, source = codes(stations, "source")
    sources: dict[str, SourceValidation] = {}
    warnings = list(levelling.warnings)
    for code, name in enumerate(names):
        rows = np.flatnonzero(source == code)
        sources[name] = {
            "stations": len(rows),
            "used": int(used[rows].sum()),
            "cv": statistics(residuals[rows], sigma[rows]),
        }
        for word, (share, remedy) in _TOO_MANY.items():
            if (count := int(flags[word][rows].sum())) > max(share * len(rows), 5):
                warnings.append(f"{count:,} of the {len(rows):,} stations of {name} are flagged {word}. {remedy}")
    if used.sum() < FEWEST_TO_FIT:
        warnings.append(f"Too few stations are used ({used.sum()}) to find blunders or to trust the uncertainty.")
    overall = statistics(residuals, sigma)
    raised = {word: int(rows.sum()) for word, rows in flags.items() if rows.any()}
    return {
        "method": project.grid.method,
        "counts": {"stations": len(used), "used": int(used.sum()), "excluded": int((~used).sum()), "flags": raised},
        "cv_rms": overall["rms"],
        "validation": {"leave_one_out": overall, "blocked": blocked, "independent": independent},
        "sources": sources,
        "covariance": _covariance(fitted),
        "offsets": levelling.offsets,
        "offset_pairs": levelling.pairs,
        "crossings": levelling.crossovers,
        "model_residuals": compare_with_model(stations) if project.global_model else [],
        "warnings": warnings,
    }


def _covariance(fitted: Interpolator) -> CovarianceSummary:
    """The empirical semivariogram beside the model's first variogram."""
    fitted.sites.load(fitted.values, fitted.error_variance)
    empirical = empirical_variogram(fitted.sites)
    variogram = fitted.model.variograms[0]
    signal = empirical.semivariance - empirical.error_variance - variogram.nugget
    # An adaptive model scales its variance locally, so its curve is scaled to the empirical one for the chart.
    if fitted.model.adaptive and (clear := signal > empirical.semivariance / 2).any():
        level = float(np.median(signal[clear] / variogram(empirical.distance[clear])))
        variogram = replace(variogram, variance=variogram.variance * level)
    return {
        "label": "Semivariance",
        "unit": "mGal²",
        "distance": empirical.distance.tolist(),
        "empirical": empirical.semivariance.tolist(),
        "model": (variogram(empirical.distance) + variogram.nugget + empirical.error_variance).tolist(),
        "pairs": empirical.pairs.tolist(),
        "parameters": asdict(variogram),
        "members": len(fitted.model.variograms),
    }
