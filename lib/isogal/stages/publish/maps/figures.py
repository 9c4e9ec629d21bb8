"""Maps for print, at most 180 mm wide: the full width of a journal's page. Lengths here are in inches."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from isogal.base.arrays import Array
from isogal.stages.publish.maps.annotations import INK, draw_contours, draw_graticule, draw_scale_bar
from isogal.stages.publish.maps.hillshade import Hillshade
from isogal.stages.publish.maps.projection import MapFrame
from isogal.stages.publish.maps.styles import MapStyle

_MUTED = "#566070"
_WIDEST_MAP = 6.25
_TALLEST_MAP = 6.6
_NARROWEST_PAGE = 4.8
_LEFT, _RIGHT, _ABOVE, _BELOW = 0.62, 0.22, 0.55, 1.05
_MOST_KEYS = 16
# Names are users' text, not TeX.
_STYLE = {"font.size": 8, "text.parse_math": False, "pdf.compression": 2, "axes.linewidth": 0.6, "text.color": INK}


@dataclass(frozen=True)
class Dots:
    label: str
    colour: str
    x: Array
    y: Array
    crossed: bool = False


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


@dataclass(frozen=True)
class FigureWriter:
    """Each method writes a file in each format, named `stem` and the ending."""

    map_frame: MapFrame
    hillshade: Hillshade
    subtitle: str
    run_id: str
    formats: tuple[str, ...] = ("png", "pdf")
    dots_per_inch: int = 300

    @_styled()
    def field(self, style: MapStyle, stem: Path) -> None:
        values = self.map_frame.resample(style.variable, self.hillshade.shade.shape)
        scale = ScalarMappable(Normalize(style.low, style.high), style.colours)
        colours = np.where(np.isnan(values)[..., None], self._ground(), scale.to_rgba(values, bytes=True)[..., :3])
        figure, axes = self._frame(style.title, colours)
        interval = draw_contours(axes, self.map_frame, style)
        height = figure.get_figheight()
        bar_axes = figure.add_axes((0.23, 0.58 / height, 0.6, 0.11 / height))
        bar = figure.colorbar(scale, bar_axes, orientation="horizontal", extend="both", extendfrac=0.025)
        bar.set_label(f"{style.title} [{style.unit}]" if style.unit else style.title, labelpad=3)
        bar_axes.tick_params(length=2.5, width=0.5, pad=2)
        self._save(figure, stem, f"Contour interval {interval:g} {style.unit} · " if interval else "")

    @_styled()
    def stations(self, groups: Sequence[Dots], stem: Path) -> None:
        figure, axes = self._frame("Stations by source", self._ground())
        size = float(np.clip(210 / np.sqrt(1 + sum(len(group.x) for group in groups)), 0.5, 3.5))
        keys = []
        for group in groups:
            pen: dict[str, Any] = {"linestyle": "", "marker": "x" if group.crossed else "o", "color": group.colour}
            pen["markeredgewidth"] = 0.7 * group.crossed
            axes.add_line(Line2D(group.x, group.y, markersize=3.5 if group.crossed else size, rasterized=True, **pen))
            keys.append((Line2D([], [], markersize=4.5, **pen), group.label[:24]))
        if keys:
            handles, labels = zip(*keys[-_MOST_KEYS:], strict=True)
            place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.53, 0.85 / figure.get_figheight())}
            place |= {"ncols": int(figure.get_figwidth() / 1.15), "columnspacing": 1, "handletextpad": 0.1}
            figure.legend(handles, labels, frameon=False, fontsize=7, **place)
        self._save(figure, stem, "")

    def _ground(self) -> Array:
        return np.array([[238, 237, 233], [226, 234, 241]], np.uint8)[self.hillshade.sea.astype(int)]

    def _frame(self, title: str, colours: Array) -> tuple[Figure, Axes]:
        map_frame = self.map_frame
        inches = min(_WIDEST_MAP / map_frame.width, _TALLEST_MAP / map_frame.height)
        width, height = map_frame.width * inches, map_frame.height * inches
        across, down = max(_LEFT + width + _RIGHT, _NARROWEST_PAGE), _ABOVE + height + _BELOW
        figure = Figure((across, down))
        left = (across - width + _LEFT - _RIGHT) / 2
        axes = figure.add_axes((left / across, _BELOW / down, width / across, height / down))
        figure.text(_LEFT / across, 1 - 0.24 / down, title, fontsize=11, weight="bold")
        # A long name is set smaller, so that it stays on the page.
        size = min(7.5, 130 * (across - _LEFT) / len(self.subtitle))
        figure.text(_LEFT / across, 1 - 0.43 / down, self.subtitle, fontsize=size, color=_MUTED)

        shade = self.hillshade.shade[..., None]
        lit = colours + np.where(shade > 0, 255 - colours, colours) * (np.float32(0.3) * shade)
        pixels = np.dstack([lit.astype(np.uint8), np.full(shade.shape, 255, np.uint8)])
        extent = map_frame.left, map_frame.right, map_frame.bottom, map_frame.top
        axes.imshow(pixels, extent=extent, origin="lower", interpolation="none")
        axes.add_collection(LineCollection(self.hillshade.coast, colors=INK, linewidths=0.6, zorder=3))
        draw_graticule(axes, map_frame)
        draw_scale_bar(axes, map_frame)
        axes.set(xlim=extent[:2], ylim=extent[2:])
        return figure, axes

    def _save(self, figure: Figure, stem: Path, note: str) -> None:
        credit = f"{note}{self.map_frame.projection} · isogal run {self.run_id}"
        corner = 1 - _RIGHT / figure.get_figwidth(), 0.06 / figure.get_figheight()
        figure.text(*corner, credit, fontsize=5.5, ha="right", color=_MUTED)
        stem.parent.mkdir(parents=True, exist_ok=True)
        for ending in self.formats:
            options: dict[str, Any] = {"pil_kwargs": {"compress_level": 1}} if ending == "png" else {}
            figure.savefig(f"{stem}.{ending}", dpi=self.dots_per_inch, metadata={"Title": credit}, **options)
