"""Small SVG charts. Every piece of text is escaped here."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup
from matplotlib.ticker import MaxNLocator

from isogal.base.arrays import Array
from isogal.stages.publish.numbers import plain

_BINS = 41
_DOT = 2.5


def _ticks(low: float, high: float, count: int) -> Array:
    """Round values that enclose the range."""
    return np.asarray(MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low, high if high > low else low + 1))


def _text(x: float, y: float, words: str, anchor: str = "middle") -> Markup:
    return Markup('<text x="{:.1f}" y="{:.1f}" text-anchor="{}">{}</text>').format(x, y, anchor, words)


def _svg(width: int, height: int, title: str, parts: Sequence[Markup]) -> Markup:
    frame = Markup('<svg viewBox="0 0 {} {}" role="img" aria-label="{}">{}</svg>')
    return frame.format(width, height, title, Markup().join(parts))


def _path(steps: str, **attributes: str | float) -> Markup:
    pairs = (Markup(' {}="{}"').format(key.strip("_").replace("_", "-"), value) for key, value in attributes.items())
    return Markup('<path d="{}"{}/>').format(steps, Markup().join(pairs))


def histogram(values: Array, colour: str, title: str) -> Markup:
    """Centred on 0. What lies beyond the axis is gathered in a dark bar at each end."""
    limit = float(_ticks(0, max(np.percentile(np.abs(values), 98), 1e-4), 2)[-1])
    counts = np.histogram(values, _BINS, (-limit, limit))[0]
    counts = np.concatenate([[np.sum(values < -limit)], counts, [np.sum(values > limit)]])
    heights = np.where(counts > 0, np.maximum(62 * counts / counts.max(), 1.5), 0)
    step = 240 / len(counts)
    bars = [f"M{10 + i * step:.1f} 66h{step - 0.8:.1f}v-{bar:.1f}h-{step - 0.8:.1f}z" for i, bar in enumerate(heights)]
    parts = [_path("".join(bars[1:-1]), fill=colour), _path(bars[0] + bars[-1], fill="#1c2430")]
    parts.append(_path("M10 66.5H250", class_="axis"))
    for share in (-1, -0.5, 0, 0.5, 1):
        x = 130 + share * (120 - step)
        parts += [_path(f"M{x:.1f} 66v4", class_="axis"), _text(x, 82, plain(share * limit))]
    return _svg(260, 86, title, parts)


@dataclass(frozen=True)
class Series:
    x: Array
    y: Array
    colour: str
    # The diameter of its dots. With 0 it is a line.
    dot: float = _DOT


def plot(series: Sequence[Series], x_title: str, y_title: str, logarithmic: bool = False) -> Markup:
    """Dots that would cover each other are drawn once, so that the size does not grow with their number."""
    left, right, top, bottom = 56, 460, 26, 270
    points = [np.column_stack([one.x, one.y])[np.isfinite(one.x + one.y)] for one in series]
    if logarithmic:
        points = [np.log10(pairs[(pairs > 0).all(axis=1)]) for pairs in points]
    points_in_all = np.concatenate([np.empty((0, 2)), *points])
    if not len(points_in_all):
        return Markup('<p class="muted">No values to show.</p>')
    x_ticks, y_ticks = (
        np.arange(np.floor(axis.min()), axis.max() + 1.001) if logarithmic else _ticks(axis.min(), axis.max(), 9)
        for axis in points_in_all.T
    )
    x_labels, y_labels = (map(plain, 10**ticks if logarithmic else ticks) for ticks in (x_ticks, y_ticks))

    def across(x: Array) -> Array:
        return np.interp(x, x_ticks[[0, -1]], (left, right))

    def down(y: Array) -> Array:
        return np.interp(y, y_ticks[[0, -1]], (bottom, top))

    parts = [_text(4, 11, y_title, "start"), _text((left + right) / 2, bottom + 35, x_title)]
    for label, x in zip(x_labels, across(x_ticks), strict=True):
        parts += [_path(f"M{x:.1f} {top}V{bottom}", class_="rule"), _text(x, bottom + 16, label)]
    for label, y in zip(y_labels, down(y_ticks), strict=True):
        parts += [_path(f"M{left} {y:.1f}H{right}", class_="rule"), _text(left - 6, y + 4, label, "end")]
    parts.append(_path(f"M{left} {bottom}H{right}", class_="axis"))
    for one, known in zip(series, points, strict=True):
        x, y = across(known[:, 0]), down(known[:, 1])
        if one.dot:
            apart = np.unique(np.rint(x / 1.2) * 1000 + np.rint(y / 1.2), return_index=True)[1]
            steps = "".join(f"M{a:.1f} {b:.1f}h0" for a, b in zip(x[apart], y[apart], strict=True))
        else:
            steps = "M" * bool(len(x)) + "L".join(f"{a:.1f} {b:.1f}" for a, b in zip(x, y, strict=True))
        pen = {"stroke": one.colour, "stroke_width": one.dot or 1.3, "opacity": 0.8}
        parts.append(_path(steps, fill="none", stroke_linecap="round", **pen))  # type: ignore[arg-type]
    return _svg(480, 312, f"{y_title} against {x_title}", parts)
