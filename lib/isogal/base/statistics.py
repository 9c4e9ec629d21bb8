"""The one summary of a set of residuals or values."""

from typing import TypedDict, cast

import numpy as np

from isogal.base.arrays import Array


class Statistics(TypedDict):
    """Of the finite values, in their unit. With a count of 0, all others are None."""

    count: int
    mean: float
    std: float
    rms: float
    min: float
    median: float
    max: float
    mean_absolute: float
    median_absolute: float
    # The largest absolute value.
    largest: float
    # A share from 0 to 1; None if no standard deviations were given.
    within_two_sigma: float | None


def statistics(values: Array, sigma: Array | None = None) -> Statistics:
    """`sigma` has the standard deviation that each value should have. The order of the values does not matter."""
    known = np.isfinite(values)
    ordered = np.sort(values[known].astype(np.float64))
    figures: dict[str, float | None] = dict.fromkeys(Statistics.__annotations__)
    if len(ordered):
        sizes = np.abs(ordered)
        found = {"mean": ordered.mean(), "std": ordered.std(), "rms": np.sqrt(np.mean(ordered**2))}
        found |= {"min": ordered[0], "median": np.median(ordered), "max": ordered[-1]}
        found |= {"mean_absolute": sizes.mean(), "median_absolute": np.median(sizes), "largest": sizes.max()}
        # Rounded, because predictions differ in their last bits from one order of the rows to another.
        figures |= {name: round(float(figure), 6) for name, figure in found.items()}
        if sigma is not None:
            figures["within_two_sigma"] = float(np.mean(np.abs(values[known]) <= 2 * sigma[known] + 1e-9))
    return cast(Statistics, figures | {"count": len(ordered)})


def rounded(figures: Statistics, *names: str) -> list[float | None]:
    """These figures to three decimals, for a printed row."""
    chosen = (cast(dict[str, float | None], figures)[name] for name in names)
    return [None if figure is None else round(figure, 3) + 0.0 for figure in chosen]
