"""What a compilation says about itself. It names no station or place of a confidential source.

Distances are in metres and all else in mGal. A `stats` is {count, mean, rms, mean_absolute, largest,
within_two_sigma}, all None but the count if that is 0; the last is a share from 0 to 1, or None.

    method          "auto", "kriging", ...
    counts          {stations, used, excluded, flags: {word: count}}; `fill_in` is added with the grids
    cv_rms          of the used stations' leave-one-out residuals, or None
    validation      {leave_one_out: stats, blocked: stats and block_size, independent: stats};
                    `interpolation: stats` is added with the grids
    sources         {name: {stations, used, cv: stats}}
    covariance      {label, unit, distance: [], empirical: [], model: [], pairs: [], parameters: {}, members}
    offsets         [{source, reference, offset, sigma, stations, significant, potsdam, removed}]: how much too
                    high each source is. Sources that meet no other are absent
    offset_pairs    [{first, second, offset, sigma, stations}]: first's stations less second's field
    crossings       None, or {tracks, before: stats, after: stats, removed,
                    largest: [{source, file, first_line, last_line, offset, crossings}]}
    grids           [{name, spacing, rows, columns, filled, max_distance, median_uncertainty}], added with the grids
    warnings        [sentence]
"""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array, floats
from isogal.compilation.levelling import Levelling
from isogal.gridding.empirical import empirical_variogram
from isogal.gridding.fitting import FEWEST_TO_FIT
from isogal.gridding.interpolator import Interpolator
from isogal.project import Project
from isogal.quality.screening import codes
from isogal.quality.validation import statistics

# Above these shares of a source, a flag points at the source as a whole.
_TOO_MANY = {
    "off_dem": (0.1, "Check its heights and coordinate system, or raise max_height_residual if the DEM is coarse."),
    "blunder": (0.03, "Check its gravity datum and units, and state its sigma."),
}


def summarize(
    project: Project,
    stations: pa.Table,
    flags: dict[str, Array],
    fitted: Interpolator,
    levelling: Levelling,
    tests: dict[str, Any],
) -> dict[str, Any]:
    used, sigma = np.isfinite(fitted.values), floats(stations, "cv_sigma")
    residuals = np.where(used, floats(stations, "cv_residual"), np.nan)
    names, source = codes(stations, "source")
    sources, warnings = {}, list(levelling.warnings)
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
        "validation": {"leave_one_out": overall} | tests,
        "sources": sources,
        "covariance": _covariance(fitted),
        "offsets": levelling.offsets,
        "offset_pairs": levelling.pairs,
        "crossings": levelling.crossings,
        "warnings": warnings,
    }


def _covariance(fitted: Interpolator) -> dict[str, Any]:
    """The empirical semivariogram beside the model's first member."""
    fitted.sites.load(fitted.values, fitted.noise)
    empirical, variogram = empirical_variogram(fitted.sites), fitted.model.members[0]
    signal = empirical.semivariance - empirical.noise - variogram.nugget
    # Where the variance follows the place, only the shape is the model's own. It is shown at the survey's level.
    if fitted.model.adaptive and (clear := signal > empirical.semivariance / 2).any():
        level = float(np.median(signal[clear] / variogram(empirical.distance[clear])))
        variogram = replace(variogram, variance=variogram.variance * level)
    return {
        "label": "Semivariance",
        "unit": "mGal²",
        "distance": empirical.distance.tolist(),
        "empirical": empirical.semivariance.tolist(),
        "model": (variogram(empirical.distance) + variogram.nugget + empirical.noise).tolist(),
        "pairs": empirical.pairs.tolist(),
        "parameters": asdict(variogram),
        "members": len(fitted.model.members),
    }
