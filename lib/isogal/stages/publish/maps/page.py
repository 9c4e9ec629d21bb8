"""A printed page, whose text is measured and wrapped so that it stays on it. Lengths here are in inches."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from isogal.stages.publish.attribution import Attribution

INK = "#1c2430"
MARGIN = 0.1
# 180 mm, the full width of a journal's page.
FULL_WIDTH = 180 / 25.4
_MUTED = "#566070"
_LINE_SPACING = 1.35 / 72
_KEY_SIZE = 7
_KEY_ROW = 0.16
# Beside the label of a key: its symbol and the gap to the next.
_KEY_ROOM = 0.42
_STYLE = {
    "font.size": 8,
    "pdf.compression": 2,
    "axes.linewidth": 0.6,
    "hatch.linewidth": 0.4,
    "text.color": INK,
    # Names are users' text, not TeX.
    "text.parse_math": False,
    # Hinted text would have another width at each resolution.
    "text.hinting": "no_hinting",
}


class Key(NamedTuple):
    symbol: Artist
    label: str


class _Line(NamedTuple):
    text: str
    size: float
    bold: bool = False
    colour: str = _MUTED


@dataclass(frozen=True)
class PrintSettings:
    """What all the figures of one set share."""

    attribution: Attribution
    subtitle: str
    formats: tuple[str, ...] = ("png", "pdf")
    dots_per_inch: int = 300
    # None lets a tall map have a narrower page than the full width.
    width: float | None = None


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


@lru_cache(4096)
def text_width(text: str, size: float = 8, bold: bool = False) -> float:
    font = FontProperties(size=size, weight="bold" if bold else "normal")
    return text_to_path.get_text_width_height_descent(text, font, False)[0] / 72


def shortened(text: str, width: float, size: float) -> str:
    """On one line, and cut with an ellipsis where it is wider."""
    lines = _wrapped(_Line(text, size), width - text_width("…", size))
    return "".join(line.text for line in lines[:1]) + "…" * (len(lines) > 1)


def _wrapped(line: _Line, width: float) -> list[_Line]:
    """Broken between words, and within one that is too long by itself."""
    space = text_width("n n", line.size, line.bold) - text_width("nn", line.size, line.bold)
    rows: list[list[str]] = []
    room = 0.0
    for word in line.text.split():
        while word:
            piece = word
            while len(piece) > 1 and text_width(piece, line.size, line.bold) > 0.95 * width:
                piece = piece[: int(0.9 * len(piece))]
            word = word[len(piece) :]
            # A word's ink is narrower than the room that it takes in a line.
            needed = text_width(piece, line.size, line.bold) + 1.5 * space
            if needed > room:
                rows.append([])
                room = width
            rows[-1].append(piece)
            room = 0 if word else room - needed
    return [line._replace(text=" ".join(row)) for row in rows]


def _height(lines: Sequence[_Line]) -> float:
    return sum(line.size for line in lines) * _LINE_SPACING


class Page:
    """From the top: title and subtitle, a body of the given height, the keys, and the small print."""

    def __init__(
        self, settings: PrintSettings, title: str, width: float, body: float, note: str, keys: Sequence[Key] = ()
    ) -> None:
        self._settings = settings
        self._title = title
        self.width = width
        room = width - 2 * MARGIN
        attribution = settings.attribution
        head = _wrapped(_Line(title, 11, True, INK), room)
        subtitle = _wrapped(_Line(f"{attribution.title} · {settings.subtitle}", 7.5), room)
        if len(subtitle) > 1:
            subtitle = [
                line for text in (attribution.title, settings.subtitle) for line in _wrapped(_Line(text, 7.5), room)
            ]
        head += subtitle
        small_print = (" · ".join(filter(None, (note, f"isogal run {attribution.run_id}"))), *attribution.lines)
        foot = [line for text in small_print for line in _wrapped(_Line(text, 5.5), room)]
        labels = [shortened(key.label, min(room - _KEY_ROOM, 2.6), _KEY_SIZE) for key in keys]
        columns = max(int(room / (max((text_width(label, _KEY_SIZE) for label in labels), default=0) + _KEY_ROOM)), 1)
        keys_height = -(-len(keys) // columns) * _KEY_ROW + 0.05 * bool(keys)

        self._body_top = MARGIN + _height(head) + 0.08
        foot_top = self._body_top + body + keys_height + 0.04
        self._height = foot_top + _height(foot) + MARGIN / 2
        self.figure = Figure((width, self._height))
        FigureCanvasAgg(self.figure)
        self._write(head, MARGIN)
        self._write(foot, foot_top)
        if keys:
            place: dict[str, Any] = {"loc": "upper center", "ncols": columns, "borderaxespad": 0, "borderpad": 0}
            place["bbox_to_anchor"] = 0.5, 1 - (self._body_top + body + 0.03) / self._height
            spaces: dict[str, Any] = {"columnspacing": 1.5, "handlelength": 1.6, "handletextpad": 0.5}
            symbols = [key.symbol for key in keys]
            self.figure.legend(symbols, labels, frameon=False, fontsize=_KEY_SIZE, **place, **spaces)

    def _write(self, lines: Sequence[_Line], top: float) -> None:
        for line in lines:
            baseline = 1 - (top + line.size / 72) / self._height
            weight = "bold" if line.bold else "normal"
            self.figure.text(MARGIN / self.width, baseline, line.text, size=line.size, weight=weight, color=line.colour)
            top += line.size * _LINE_SPACING

    def axes(self, left: float, top: float, width: float, height: float) -> Axes:
        """`top` is measured down from the top of the body."""
        bottom = 1 - (self._body_top + top + height) / self._height
        axes = self.figure.add_axes((left / self.width, bottom, width / self.width, height / self._height))
        axes.tick_params(length=2.5, width=0.5, pad=2)
        return axes

    def save(self, stem: Path) -> None:
        """Write a file in each format, named `stem` and the ending."""
        stem.parent.mkdir(parents=True, exist_ok=True)
        for ending in self._settings.formats:
            options: dict[str, Any] = {"pil_kwargs": {"compress_level": 1}} if ending == "png" else {}
            metadata = self._metadata(ending)
            self.figure.savefig(f"{stem}.{ending}", dpi=self._settings.dots_per_inch, metadata=metadata, **options)

    def _metadata(self, ending: str) -> dict[str, str]:
        about = self._settings.attribution
        small_print = "\n".join(about.lines)
        named = {
            "png": {"Author": about.authors, "Copyright": about.licence, "Description": small_print},
            "pdf": {"Author": about.authors, "Subject": small_print},
            "svg": {"Creator": about.authors, "Rights": about.licence, "Description": small_print},
        }[ending]
        title = f"{self._title} · {about.title} · isogal run {about.run_id}"
        return {"Title": title} | {name: text for name, text in named.items() if text}
