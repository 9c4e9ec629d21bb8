"""What the report's map needs, packed small. Its coordinates are sheet widths, right and down from the top left."""

import base64
import io
import json
import zlib
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from PIL import Image

from isogal.base.arrays import Array, equals, floats
from isogal.columns import FLAGS
from isogal.stages.assess.usage import in_use
from isogal.stages.publish.maps.hillshade import Hillshade
from isogal.stages.publish.maps.projection import MapFrame
from isogal.stages.publish.maps.styles import MapStyle, category_colour
from isogal.stages.publish.station_status import doubtful
from isogal.stages.publish.station_values import PREFIX, column

# These bound the size of the report whatever the size of the compilation.
_MOST_VALUES = 4_500_000
_MOST_PIXELS = 700_000
_MOST_STATIONS = 60_000
_MOST_EXCLUDED = 25_000
_LONGEST_TEXT = 80
_STEPS = 4000

# The quantities by which the map can colour its stations.
COLOURED_BY = ("cv_residual", "interpolation_residual", "height_residual", "sigma")
_IN_MILLIGAL = ("complete_bouguer_anomaly", "cv_residual", "interpolation_residual", "sigma")


def _packed(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data, 4)).decode()


def data_uri(image: Image.Image, kind: str, **options: Any) -> str:
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _raster(codes: Array) -> dict[str, Any]:
    """Codes from 1 up, with 0 for no data: as differences, all low bytes first, which deflate well."""
    differences = np.diff(codes[::-1].ravel().astype(np.uint16), prepend=np.uint16(0)).astype("<u2")
    planes = differences.view(np.uint8).reshape(-1, 2).T
    return {"rows": codes.shape[0], "columns": codes.shape[1], "packed": _packed(planes.tobytes())}


def _scale(style: MapStyle) -> dict[str, Any]:
    colours = style.colours(np.linspace(0, 1, 256), bytes=True)[:, :3].ravel().tolist()
    about = {"name": style.name, "title": style.title, "unit": style.unit}
    return about | {"low": style.low, "high": style.high, "interval": style.interval, "colours": colours}


def _field(style: MapStyle, map_frame: MapFrame, shape: tuple[int, int]) -> dict[str, Any]:
    values = map_frame.resample(style.variable, shape, nearest=style.stepped)
    if style.categories:
        codes = sum((values == code) * (index + 1) for index, code in enumerate(style.categories))
        legend = [[name, category_colour(index)] for index, name in enumerate(style.categories.values())]
        return {"name": style.name, "title": style.title, "categories": legend, "raster": _raster(np.asarray(codes))}
    known = values[np.isfinite(values)]
    least, span = (float(known.min()), float(np.ptp(known))) if known.size else (0.0, 0.0)
    step = max((style.high - style.low) / _STEPS, span / 65_000)
    return _scale(style) | {
        "contour": 0 if style.stepped else style.interval if style.chosen_interval is None else style.chosen_interval,
        "zero": least - step,
        "step": step,
        "raster": _raster(np.nan_to_num(np.rint((values - least) / step) + 1)),
    }


def _on_page(map_frame: MapFrame, x: Array, y: Array) -> Array:
    return np.column_stack([x - map_frame.left, map_frame.top - y]) / map_frame.width


def _line(map_frame: MapFrame, points: Array) -> list[float]:
    return _on_page(map_frame, *points.T).round(5).ravel().tolist()


def _cells(map_frame: MapFrame, page: Array, long_side: int) -> tuple[Array, tuple[int, int]]:
    """The raster cell of each point, counted from the south-west; -1 off the sheet."""
    rows, columns = map_frame.shape(long_side)
    across, row = (
        np.rint(page[:, 0] * (columns - 1)),
        np.rint((1 - page[:, 1] * map_frame.width / map_frame.height) * (rows - 1)),
    )
    inside = (across >= 0) & (across < columns) & (row >= 0) & (row < rows)
    return np.where(inside, row * columns + across, -1).astype(np.int64), (rows, columns)


def _chosen(stations: pa.Table, cells: Array) -> Array:
    """All rows if they fit. Otherwise the worst excluded ones, and the worst other one in each cell."""
    worst_first = np.argsort(-np.nan_to_num(np.abs(floats(stations, "cv_residual"))), kind="stable")
    excluded = doubtful(stations)[worst_first]
    first = worst_first[excluded]
    others = worst_first[~excluded]
    if len(stations) > _MOST_STATIONS:
        first = first[:_MOST_EXCLUDED]
        others = others[np.sort(np.unique(cells[others], return_index=True)[1])]
    return np.concatenate([first, np.sort(others[: _MOST_STATIONS - len(first)])])


def _coded(texts: list[Any]) -> dict[str, list[Any]]:
    codes: dict[Any, int] = {}
    return {"codes": [codes.setdefault(text, len(codes)) for text in texts], "values": list(codes)}


def _station_columns(stations: pa.Table, page: Array, digits: int) -> dict[str, Any]:
    """Heights have one decimal less than gravity, and degrees three more."""
    decimals = dict.fromkeys(_IN_MILLIGAL, digits) | {"physical_height": digits - 1, "height_residual": digits - 1}
    decimals |= {"longitude": digits + 3, "latitude": digits + 3}
    numbers = {name: column(stations, name).round(count) for name, count in decimals.items()}
    numbers |= {"x": page[:, 0].round(6), "y": page[:, 1].round(6)}
    return {
        **{name: pa.array(values, mask=~np.isfinite(values)).to_pylist() for name, values in numbers.items()},
        "id": [name and name[:_LONGEST_TEXT] for name in stations["station_id"].to_pylist()],
        "line": stations["line"].to_pylist(),
        "file": _coded(stations["file"].to_pylist()),
        "source": _coded(stations["source"].to_pylist()),
        "flags": _coded([" ".join(words or ()) for words in stations["flags"].to_pylist()]),
        "land": equals(stations, "kind", "land").astype(int).tolist(),
        "state": np.where(doubtful(stations), 2, ~in_use(stations)).tolist(),
    }


def grid_data(map_frame: MapFrame, hillshade: Hillshade, styles: list[MapStyle], digits: int) -> dict[str, Any]:
    """The map without stations. `digits` is the number of decimals of a value in mGal."""
    pixels = min(_MOST_PIXELS, _MOST_VALUES / len(styles))
    shrink = min(np.sqrt(pixels / np.prod(map_frame.grid_shape)), 1)
    shape = max(round(map_frame.grid_shape[0] * shrink), 2), max(round(map_frame.grid_shape[1] * shrink), 2)
    shade = Image.fromarray((128 + 127 * hillshade.shade[::-1]).astype(np.uint8))
    return {
        "height": map_frame.height / map_frame.width,
        "metres": map_frame.width * map_frame.metres_per_unit,
        "lattice": map_frame.lattice[:, ::-1].round(7).reshape(2, -1).tolist(),
        "graticule": [[line.label, line.meridian, _line(map_frame, line.points)] for line in map_frame.graticule],
        "coast": [_line(map_frame, line) for line in hillshade.coast],
        "shade": data_uri(shade, "jpeg", quality=80),
        "sea": _raster(hillshade.sea),
        "layers": [_field(style, map_frame, shape) for style in styles],
        "digits": digits,
        "stations": _packed(b'{"id":[]}'),
    }


def with_stations(
    data: dict[str, Any], map_frame: MapFrame, stations: pa.Table, styles: list[MapStyle], colours: dict[str, str]
) -> dict[str, Any]:
    """Add the stations, which must be public, to `grid_data`. `styles` are of COLOURED_BY, and `colours` by source."""
    page = _on_page(map_frame, *map_frame.project(floats(stations, "longitude"), floats(stations, "latitude")))
    chosen = _chosen(stations, _cells(map_frame, page, 260)[0])
    present = set(pc.unique(stations["source"]).to_pylist())
    colours = {name: colour for name, colour in colours.items() if name in present}
    coverage: dict[str, Any] = {"name": "coverage", "title": "Coverage by source", "categories": list(colours.items())}
    if len(chosen) < len(stations):
        cells, cell_shape = _cells(map_frame, page, 900)
        codes = np.zeros(np.prod(cell_shape) + 1, np.uint16)
        codes[cells] = pc.index_in(stations["source"], pa.array(list(colours))).to_numpy() + 1
        coverage["raster"] = _raster(codes[:-1].reshape(cell_shape))
    coloured = [_scale(style) | {"column": style.name.removeprefix(PREFIX)} for style in styles]
    columns = _station_columns(stations.take(chosen), page[chosen], data["digits"])
    return data | {
        "layers": [*data["layers"], *coloured, coverage],
        "flags": FLAGS,
        "shown": len(chosen),
        "stations": _packed(json.dumps(columns, separators=(",", ":")).encode()),
    }
