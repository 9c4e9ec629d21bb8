"""Draws the print figures, and fills the report's template."""

import json
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pyarrow as pa
from PIL import Image

from isogal.base.arrays import equals, floats
from isogal.columns import FLAGS
from isogal.project import Project
from isogal.stages.assess.summary import CovarianceSummary
from isogal.stages.grid import Compilation
from isogal.stages.publish.confidential import public_sources, rows_of
from isogal.stages.publish.maps.figures import Dots, FigureWriter
from isogal.stages.publish.maps.hillshade import make_hillshade
from isogal.stages.publish.maps.projection import MapFrame
from isogal.stages.publish.maps.styles import MapStyle, grid_styles
from isogal.stages.publish.provenance import Provenance
from isogal.stages.publish.report.charts import Series, plot
from isogal.stages.publish.report.map_data import data_uri, map_data
from isogal.stages.publish.report.notices import notices
from isogal.stages.publish.report.sources import source_summaries
from isogal.stages.publish.station_status import doubtful

_MODEL_COLOUR, _EXCLUDED_COLOUR = "#b4b9c0", "#000000"
# These show the terrain rather than gravity, and are left to the report's map.
_NOT_PRINTED = ("_correction", "_height")


def _number(value: float | None, digits: int = 0, sign: str = "") -> str:
    if value is None or not np.isfinite(value):
        return "–"
    return f"{value:{sign}z,.{digits}f}".replace("-", "−")


def _template() -> jinja2.Template:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader(str(__package__), "page"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters["number"] = _number
    pages.filters["as_json"] = lambda value: json.dumps(value, indent=2, ensure_ascii=False, default=str)
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return pages.get_template("report.html")


def _recipe(project: Project) -> str:
    reduction = project.reduction
    density = "variable density" if isinstance(reduction.density, str) else f"{reduction.density:g} kg/m³"
    return f"GRS80, {reduction.heights} heights, {density}, to {reduction.radius / 1000:.4g} km"


def _settings(project: Project) -> dict[str, Any]:
    """The lists of stations to keep and drop may name confidential ones."""
    hidden = {"quality": {"keep", "drop"}} if any(source.confidential for source in project.source) else None
    return project.model_dump(mode="json", exclude=hidden, exclude_none=True)


def _print(
    writer: FigureWriter, styles: list[MapStyle], public: pa.Table, colours: dict[str, str], folder: Path
) -> dict[str, str]:
    """Returns the title of each figure by its name."""
    printed = [style for style in styles if not style.categories and not style.name.endswith(_NOT_PRINTED)]
    for style in printed:
        writer.field(style, folder / style.name)
    x, y = writer.map_frame.project(floats(public, "longitude"), floats(public, "latitude"))
    groups = [(name, colour, equals(public, "source", name), False) for name, colour in colours.items()]
    groups.append(("excluded", _EXCLUDED_COLOUR, doubtful(public), True))
    dots = [Dots(name, colour, x[rows], y[rows], crossed) for name, colour, rows, crossed in groups if rows.any()]
    writer.stations(dots, folder / "stations")
    return {style.name: style.title for style in printed} | {"stations": "Stations by source"}


def _opening(writer: FigureWriter, style: MapStyle, printed: Path) -> str:
    """The first print figure, or a quicker drawing of it if there is no PNG."""
    with tempfile.TemporaryDirectory() as scratch:
        if "png" not in writer.formats:
            printed = Path(scratch)
            replace(writer, formats=("png",), dots_per_inch=170).field(style, printed / style.name)
        with Image.open(printed / f"{style.name}.png") as image:
            return data_uri(image.convert("RGB"), "jpeg", quality=85, subsampling=0)


def _covariance_chart(covariance: CovarianceSummary) -> str:
    kilometres = np.array(covariance["distance"], float) / 1000
    model = Series(kilometres, np.array(covariance["model"], float), "#c6415a", 0)
    series = [model, Series(kilometres, np.array(covariance["empirical"], float), "#1f5c99", 6)]
    return plot(series, "Distance [km]", f"{covariance['label']} [{covariance['unit']}]", logarithmic=True)


def write_report(project: Project, compilation: Compilation, rejected: pa.Table, run: Provenance, folder: Path) -> None:
    """Write report.html and figures/."""
    grid = compilation.grids[0]
    summary = compilation.summary
    map_frame = MapFrame(grid, project.frame)
    styles = grid_styles(grid)
    hillshade = make_hillshade(project, grid, map_frame)
    sources = source_summaries(project, compilation.stations, rejected, run)
    public = rows_of(compilation.stations, public_sources(project))
    colours = {"model": _MODEL_COLOUR} | {source.name: source.colour for source in sources}

    formats = project.report.figures
    writer = FigureWriter(map_frame, hillshade, f"{project.name} · {_recipe(project)}", run["run_id"], formats)
    # Matplotlib can draw on one thread only.
    with ThreadPoolExecutor(1) as beside:
        interactive = beside.submit(map_data, map_frame, hillshade, styles, public, colours)
        figures = _print(writer, styles, public, colours, folder / "figures") if formats else {}

    masses = sorted((s.mass_correction for s in sources if s.mass_correction), key=lambda series: -len(series.x))
    page = _template().render(
        project=project,
        settings=_settings(project),
        recipe=_recipe(project),
        run=run,
        summary=summary,
        sources=sources,
        flags={word: meaning for word, meaning in FLAGS.items() if any(word in source.flags for source in sources)},
        notices=notices(sources, summary),
        opening=_opening(writer, styles[0], folder / "figures"),
        formats=formats,
        figures=figures,
        map=interactive.result(),
        public_count=len(public),
        mass_chart=plot(masses, "Physical height [m]", "Mass correction [mGal]"),
        covariance_chart=_covariance_chart(summary["covariance"]),
    )
    (folder / "report.html").write_text(page, encoding="utf-8")
