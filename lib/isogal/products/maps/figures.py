"""Maps for print, 180 mm wide: the full width of a journal's page."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from isogal.base.arrays import Array
from isogal.products.maps.backdrop import Backdrop
from isogal.products.maps.layers import Layer
from isogal.products.maps.sheet import Sheet

_INK = "#1c2430"
_WIDTH, _TALLEST_MAP = 7.09, 6.6
_LEFT, _RIGHT, _ABOVE, _BELOW = 0.62, 0.22, 0.55, 1.05
_CONTOUR_SIDE = 500
_HALO = [patheffects.withStroke(linewidth=1.6, foreground="white", alpha=0.75)]
# Names are users' text, not TeX. Type 42 fonts are what journals accept.
_STYLE = {
    "font.size": 8,
    "text.parse_math": False,
    "pdf.fonttype": 42,
    "pdf.compression": 2,
    "axes.linewidth": 0.6,
    "text.color": _INK,
}


@dataclass(frozen=True)
class Dots:
    label: str
    colour: str
    x: Array
    y: Array
    crossed: bool = False


@dataclass(frozen=True)
class Printer:
    sheet: Sheet
    backdrop: Backdrop
    subtitle: str
    run_id: str

    def field(self, layer: Layer, stem: Path) -> None:
        """Write `stem`.png and `stem`.pdf."""
        with matplotlib.style.context(["default", _STYLE]):
            values = self.sheet.resample(layer.variable, self.backdrop.shade.shape)
            scale = ScalarMappable(Normalize(layer.low, layer.high), layer.colours)
            colours = np.where(np.isnan(values)[..., None], self._ground(), scale.to_rgba(values, bytes=True)[..., :3])
            figure, axes = self._frame(layer.title, colours)
            interval = self._contours(axes, layer)
            height = figure.get_figheight()
            bar_axes = figure.add_axes((0.25, 0.58 / height, 0.56, 0.11 / height))
            bar = figure.colorbar(scale, bar_axes, orientation="horizontal", extend="both", extendfrac=0.025)
            bar.set_label(f"{layer.title} [{layer.unit}]" if layer.unit else layer.title, labelpad=3)
            bar_axes.tick_params(length=2.5, width=0.5, pad=2)
            self._save(figure, stem, f"Contour interval {interval:g} {layer.unit} · " if interval else "")

    def stations(self, groups: Sequence[Dots], stem: Path) -> None:
        with matplotlib.style.context(["default", _STYLE]):
            figure, axes = self._frame("Stations by source", self._ground())
            size = float(np.clip(260 / np.sqrt(1 + sum(len(group.x) for group in groups)), 0.5, 3.5))
            handles = []
            for group in groups:
                marker, width = ("x", 0.6) if group.crossed else ("o", 0)
                style = {"linestyle": "", "marker": marker, "color": group.colour, "markeredgewidth": width}
                axes.add_line(
                    Line2D(group.x, group.y, markersize=max(size, 3 * group.crossed), rasterized=True, **style)
                )  # type: ignore[arg-type]
                handles.append(Line2D([], [], markersize=4.5, **style))  # type: ignore[arg-type]
            anchor = (0.53, 0.8 / figure.get_figheight())
            labels = [group.label[:24] for group in groups[-18:]]
            figure.legend(handles[-18:], labels, loc="upper center", bbox_to_anchor=anchor, ncols=6, frameon=False,
                          fontsize=7, columnspacing=1, handletextpad=0.1)  # fmt: skip
            self._save(figure, stem, "")

    def _ground(self) -> Array:
        return np.where(self.backdrop.sea[..., None], np.uint8([226, 234, 241]), np.uint8([238, 237, 233]))

    def _frame(self, title: str, colours: Array) -> tuple[Figure, Axes]:
        sheet, room = self.sheet, _WIDTH - _LEFT - _RIGHT
        inches = min(room / sheet.width, _TALLEST_MAP / sheet.height)
        width, height = sheet.width * inches, sheet.height * inches
        total, left = height + _ABOVE + _BELOW, (_LEFT + (room - width) / 2) / _WIDTH
        figure = Figure((_WIDTH, total))
        axes = figure.add_axes((left, _BELOW / total, width / _WIDTH, height / total))
        figure.text(left, 1 - 0.24 / total, title, fontsize=11, weight="bold")
        figure.text(left, 1 - 0.43 / total, self.subtitle, fontsize=7.5, color="#566070")
        shade = self.backdrop.shade[..., None]
        lit = colours + np.where(shade > 0, 0.3 * (255 - colours), 0.3 * colours) * shade
        extent = sheet.left, sheet.right, sheet.bottom, sheet.top
        axes.imshow(lit.astype(np.uint8), extent=extent, origin="lower", interpolation="none")
        axes.add_collection(LineCollection(self.backdrop.coast, colors=_INK, linewidths=0.6, zorder=3), autolim=False)
        self._graticule(axes)
        self._scale_bar(axes)
        axes.set(xlim=extent[:2], ylim=extent[2:])
        return figure, axes

    def _graticule(self, axes: Axes) -> None:
        sheet, lines = self.sheet, self.sheet.graticule()
        axes.add_collection(LineCollection([line.points for line in lines], colors=_INK, linewidths=0.25, alpha=0.3))
        edges = (
            (axes.xaxis, 0, sheet.bottom, sheet.left, sheet.right),
            (axes.yaxis, 1, sheet.left, sheet.bottom, sheet.top),
        )
        for axis, own, edge, low, high in edges:
            ticks = {
                line.label: float(np.interp(edge, line.points[:, 1 - own], line.points[:, own]))
                for line in lines
                if line.meridian == (own == 0)
            }
            ticks = {label: at for label, at in ticks.items() if low - 1 <= at <= high + 1}
            axis.set_ticks(list(ticks.values()), list(ticks))
        axes.tick_params(length=2.5, width=0.5, pad=2)

    def _scale_bar(self, axes: Axes) -> None:
        metres = self.sheet.width * self.sheet.metres_per_unit
        power = 10 ** np.floor(np.log10(metres / 5))
        length = max(step * power for step in (1, 2, 5) if step * power <= metres / 5)
        stops, y = np.linspace(0.03, 0.03 + length / metres, 3), 0.022 * self.sheet.width / self.sheet.height
        for ends, colour, width in (
            (stops[::2], _INK, 3.6),
            *zip(pairwise(stops), (_INK, "white"), (2.4, 2.4), strict=True),
        ):
            cap = "projecting" if width > 3 else "butt"
            axes.plot(ends, (y, y), color=colour, lw=width, solid_capstyle=cap, transform=axes.transAxes, zorder=6)
        label = f"{length / 1000:g} km" if length >= 1000 else f"{length:g} m"
        axes.annotate(label, (stops[1], y), (0, 5), "axes fraction", "offset points", ha="center", fontsize=7,
                      path_effects=_HALO, zorder=6)  # fmt: skip

    def _contours(self, axes: Axes, layer: Layer) -> float:
        """Draw the contours and return their interval, which is widened until they do not blacken a rough field."""
        sheet = self.sheet
        values = sheet.resample(layer.variable, sheet.shape(_CONTOUR_SIDE))
        steps = np.abs(np.diff(values))
        if not np.nansum(steps):
            return 0
        interval = next(
            (layer.interval * factor for factor in (1, 2, 5) if np.nanmean(steps) < 0.075 * layer.interval * factor), 0
        )
        if not interval:
            return 0
        levels = interval * np.arange(np.ceil(np.nanmin(values) / interval), np.nanmax(values) / interval)[:200]
        if levels.size:
            major = np.rint(levels / interval) % (5 if f"{interval:e}"[0] != "5" else 4) == 0
            x, y = (
                np.linspace(sheet.left, sheet.right, values.shape[1]),
                np.linspace(sheet.bottom, sheet.top, len(values)),
            )
            lines = axes.contour(x, y, values, levels, colors=_INK, linewidths=np.where(major, 0.5, 0.22), alpha=0.65,
                                 linestyles="solid")  # fmt: skip
            if major.any() and sum(len(path) for path in lines.get_paths()) < 120_000:
                for label in axes.clabel(
                    lines, levels[major], fontsize=5.5, fmt=lambda v: f"{v + 0:g}".replace("-", "−")
                ):
                    label.set(path_effects=_HALO, alpha=1)
        return interval

    def _save(self, figure: Figure, stem: Path, note: str) -> None:
        credit = f"{note}{self.sheet.projection} · isogal run {self.run_id}"
        figure.text(
            1 - _RIGHT / _WIDTH, 0.06 / figure.get_figheight(), credit, fontsize=5.5, ha="right", color="#566070"
        )
        stem.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(f"{stem}.png", dpi=300, metadata={"Comment": credit}, pil_kwargs={"compress_level": 2})
        figure.savefig(f"{stem}.pdf", dpi=300, metadata={"Subject": credit, "CreationDate": None})
