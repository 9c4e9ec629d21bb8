"""Whether heights help, and with which slope, decided on held-out stations."""

from dataclasses import replace

import numpy as np

from isogal.interpolation.fitting import FEWEST_TO_FIT, HoldoutSample
from isogal.interpolation.height_slope import HeightSlope, common_slope, flat_limit
from isogal.interpolation.variograms import Variogram

# These were tuned on the Blackfoot, Cameroon, Clear Lake, Tenerife and Yunnan surveys.
# The slope's spread, as a share of the slope at which heights would explain all that its mean leaves of the misses.
_SPREAD = 0.35
# What the slope must add to the mean log score where there is relief.
_MIN_GAIN = 0.02
# Where heights explain more than this share of the misses, a wider spread is tried, and the variograms are fitted to
# what heights leave. At the smaller gains of Tenerife and Yunnan, that predicted gaps worse.
LARGE_GAIN = 0.3


def fit_slope(holdout: HoldoutSample, variogram: Variogram, steepest: float) -> HeightSlope | None:
    """The slope of the hold-out against height. None if it gains nothing, or if its mean is beyond `steepest`."""
    around = holdout.around
    if holdout.flat or holdout.count < 2 * FEWEST_TO_FIT:
        return None
    plain = around.krige(variogram)
    misses = holdout.values - plain.values
    least_relief = flat_limit(around.relief(), misses, steepest)
    rugged = around.relief() > least_relief
    if rugged.sum() < 2 * FEWEST_TO_FIT:
        return None
    misses = misses[rugged]
    height_misses = around.height_misses(variogram)[rugged]
    variance = (plain.variance * plain.scale**2 + holdout.error_variance)[rugged]
    mean = common_slope(misses, height_misses, variance, height_misses)[0]
    if abs(mean) > steepest:
        return None
    ratio = np.mean(np.abs(misses - mean * height_misses)) / (np.mean(np.abs(height_misses)) + 1e-30)

    def trial(share: float) -> tuple[float, HeightSlope]:
        slope = HeightSlope(mean, min(float(share * ratio), steepest / 2), least_relief)
        result = around.krige(variogram, slope)
        gain = 1 - np.mean(np.abs(holdout.values - result.values)[rugged]) / np.mean(np.abs(misses))
        return holdout.loss([result], rugged), replace(slope, gain=float(gain))

    loss, slope = trial(_SPREAD)
    if not loss < holdout.loss([plain], rugged) - _MIN_GAIN:
        return None
    if slope.gain > LARGE_GAIN and (wider := trial(1.0))[0] < loss:
        return wider[1]
    return slope
