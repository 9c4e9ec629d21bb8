"""Numbers as the report and the figures write them."""

import numpy as np

from isogal.stages.assess.precision import decimals

__all__ = ["decimals", "fixed", "length", "plain"]


def fixed(value: float | None, digits: int = 0, sign: str = "") -> str:
    if value is None or not np.isfinite(value):
        return "–"
    return f"{value:{sign}z,.{digits}f}".replace("-", "−")


def plain(value: float) -> str:
    """A round value such as a tick's, with the digits that it needs and no exponent."""
    return np.format_float_positional(round(float(value), 9) + 0.0, trim="-").replace("-", "−")


def length(metres: float) -> str:
    """To three digits, in metres or kilometres."""
    rounded = float(f"{metres:.3g}")
    return f"{plain(rounded / 1000)} km" if rounded >= 1000 else f"{plain(rounded)} m"
