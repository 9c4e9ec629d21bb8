"""What is drawn over a printed map: graticule, scale bar and contours."""

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from isogal.stages.publish.maps.projection import MapFrame
from isogal.stages.publish.maps.styles import MapStyle

INK = "#1c2430"
_HALO = [patheffects.withStroke(linewidth=1.6, foreground="white", alpha=0.75)]
_CONTOUR_SIDE = 500
# In contour intervals per pixel of that raster.
_DENSEST_CONTOURS = 0.11
_MOST_CONTOURS = 200


def draw_graticule(axes: Axes, map_frame: MapFrame) -> None:
    lines = map_frame.graticule()
    axes.add_collection(LineCollection([line.points for line in lines], colors=INK, linewidths=0.25, alpha=0.3))
    corner, far_corner = (map_frame.left, map_frame.bottom), (map_frame.right, map_frame.top)
    for own, axis in enumerate((axes.xaxis, axes.yaxis)):
        crossings = {
            line.label: float(np.interp(corner[1 - own], line.points[:, 1 - own], line.points[:, own]))
            for line in lines
            if line.meridian == (own == 0)
        }
        ticks = {label: at for label, at in crossings.items() if corner[own] - 1 <= at <= far_corner[own] + 1}
        axis.set_ticks(list(ticks.values()), list(ticks))
    axes.tick_params(length=2.5, width=0.5, pad=2)


def draw_scale_bar(axes: Axes, map_frame: MapFrame) -> None:
    room = map_frame.width * map_frame.metres_per_unit / 5
    power = 10 ** np.floor(np.log10(room))
    metres = max(step * power for step in (1, 2, 5) if step * power <= room)
    margin = 0.025 * min(map_frame.width, map_frame.height)
    start, middle, end = map_frame.left + margin + np.linspace(0, metres / map_frame.metres_per_unit, 3)
    y = map_frame.bottom + margin
    axes.plot([start, end], [y, y], color=INK, linewidth=3.4, solid_capstyle="butt", zorder=6)
    axes.plot([middle, end - 0.001 * map_frame.width], [y, y], "w", linewidth=2.4, solid_capstyle="butt", zorder=6)
    label = f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
    text = axes.annotate(label, (middle, y), (0, 5), textcoords="offset points", ha="center", fontsize=7)
    text.set(bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1.2}, zorder=6)


def draw_contours(axes: Axes, map_frame: MapFrame, style: MapStyle) -> float | None:
    """Draw contours and return their interval, which is widened until the lines stay apart on a rough field."""
    values = map_frame.resample(style.variable, map_frame.shape(_CONTOUR_SIDE))
    steps = np.abs(np.diff(values))
    if not np.nansum(steps):
        return None
    interval = style.interval
    least = np.nanmin(values)
    greatest = np.nanmax(values)
    while interval < max(np.nanmean(steps) / _DENSEST_CONTOURS, (greatest - least) / _MOST_CONTOURS):
        interval *= 2.5 if f"{interval:e}".startswith("2") else 2
    numbers = np.arange(np.ceil(least / interval), greatest / interval, dtype=float) + 0
    # The zero line of a difference only traces its noise.
    numbers = numbers[numbers != 0] if style.name == "difference" else numbers
    if not numbers.size:
        return None
    major = numbers % (4 if f"{interval:e}".startswith("5") else 5) == 0
    widths = np.where(major, 0.55, 0.25)
    lines = axes.contour(
        *map_frame.axes(values.shape), values, numbers * interval, colors=INK, linewidths=widths, linestyles="-"
    )
    lines.set_alpha(0.65)
    if major.any() and interval < 3 * style.interval:
        names = {level: f"{level:g}".replace("-", "−") for level in numbers[major] * interval}
        for label in axes.clabel(lines, list(names), fontsize=5.5, fmt=names):
            label.set(path_effects=_HALO, alpha=1)
    return interval
