"""How each grid variable is shown: its title, colours, limits and contour interval."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from cmcrameri import cm
from matplotlib.colors import Colormap
from matplotlib.ticker import MaxNLocator

from isogal.base.arrays import Array

# Told apart with the common kinds of colour blindness as far as twelve colours can be.
CATEGORY_COLOURS = (
    "#2f6db5",
    "#e08a1e",
    "#2a9d78",
    "#c6415a",
    "#7f5fb3",
    "#8a6238",
    "#56b4e9",
    "#d67bb5",
    "#8d9a22",
    "#1d3557",
    "#6d7278",
    "#e3c02c",
)

# Crameri's colour maps are perceptually uniform.
_STYLES = {
    "complete_bouguer_anomaly": ("Complete Bouguer anomaly", "roma_r"),
    "free_air_anomaly": ("Free-air anomaly", "vik"),
    "uncertainty": ("Uncertainty (1σ)", "lajolla_r"),
    "mass_correction": ("Mass correction", "batlow"),
    "bathymetric_correction": ("Bathymetric correction", "davos_r"),
    "physical_height": ("Height", "batlow"),
    "method_spread": ("Spread between methods", "lajolla_r"),
    "difference": ("Difference in the Bouguer anomaly", "vik"),
}


@dataclass(frozen=True)
class MapStyle:
    variable: xr.DataArray
    name: str
    title: str
    unit: str
    colours: Colormap
    low: float
    high: float
    interval: float
    # For a variable of codes: the meaning of each.
    categories: dict[int, str]


def category_colour(index: int) -> str:
    return CATEGORY_COLOURS[index % len(CATEGORY_COLOURS)]


def _limits(values: Array) -> tuple[float, float]:
    """Without the outer 0.3 % of the nodes, or up to 3 % where a long tail would take most of the colours."""
    if not values.size:
        return 0.0, 0.0
    lowest, low, lower, upper, high, highest = np.percentile(values, [0.3, 3, 25, 75, 97, 99.7])
    reach = 1.5 * (upper - lower)
    if reach < 0.02 * (highest - lowest):
        # Mostly constant, as the difference of two maps often is: the tails are what there is to see.
        return float(np.percentile(values, 0.05)), float(np.percentile(values, 99.95))
    return float(np.clip(lower - reach, lowest, low)), float(np.clip(upper + reach, high, highest))


def make_style(variable: xr.DataArray) -> MapStyle:
    """A field that straddles 0 gets a scale centred on it."""
    name = str(variable.name)
    values = variable.to_numpy()
    values = values[np.isfinite(values)]
    low, high = _limits(values)
    straddles = min(-low, high) > 0.15 * (high - low)
    fallback = str(variable.attrs.get("long_name") or name.replace("_", " ")), "vik" if straddles else "batlow"
    title, colours = _STYLES.get(name, fallback)
    if colours == "vik":
        high = max(-low, high, float(np.percentile(np.abs(values), 99.5)) if values.size else 0)
        low = -high
    if high - low < 1e-3:
        low, high = low - 0.5, high + 0.5
    levels = np.asarray(MaxNLocator(28, steps=[1, 2, 5, 10]).tick_values(low, high))
    codes = np.atleast_1d(variable.attrs.get("flag_values", [])).tolist()
    meanings = [meaning.replace("_", " ") for meaning in variable.attrs.get("flag_meanings", "").split()]
    return MapStyle(
        variable,
        name,
        title[0].upper() + title[1:],
        str(variable.attrs.get("units", "")).removeprefix("1"),
        getattr(cm, colours),
        float(levels[0]),
        float(levels[-1]),
        float(f"{levels[1] - levels[0]:.3g}"),
        dict(zip(codes, meanings, strict=False)),
    )


def grid_styles(grid: xr.Dataset) -> list[MapStyle]:
    """The Bouguer anomaly first, then each other variable that is not empty or 0 throughout."""
    names = [name for name in dict.fromkeys([*_STYLES, *grid.data_vars]) if name in grid and grid[name].ndim == 2]
    # It would look just like the physical height.
    names = [name for name in names if name != "ellipsoidal_height"]
    return [make_style(grid[name]) for name in names if name == names[0] or np.nan_to_num(grid[name]).any()]
