"""Writes one function of longitude and latitude in the ways in which agencies ship rasters."""

from typing import NamedTuple

import netCDF4
import numpy as np
import pyproj
import rasterio
from affine import Affine

METRES = {"m": 1, "Meters": 1, "m a.s.l.": 1, "feet": 0.3048, "US survey foot": 1200 / 3937, "decimetres": 0.1}
FORMATS = ("tif", "nc", "asc", "gri", "isg")
TILINGS = ("whole", "shared row", "no shared row", "spacing by latitude", "spacing by longitude", "shifted")


class Shipping(NamedTuple):
    format: str = "tif"
    tiling: str = "whole"
    # In metres.
    spacing: float = 500.0
    unit: str = "m"
    packed: bool = False
    down: bool = False
    # "signed" longitudes run from -180 to 180, "positive" ones from 0 to 360, and "projected" ones are stereographic.
    coordinates: str = "signed"
    # The code of a void of 2 × 2 pixels near the centre, which is not declared.
    void: float | None = None


def write_grid(path, x, y, values, crs="EPSG:4326", unit=None, packing=None, **tags):
    """`x` rises and `y` falls. `packing` is the scale and offset of 16-bit integers. NaN stays NaN."""
    steps = x[1] - x[0], y[0] - y[1]
    stored = values.astype("int16" if packing else "float32")
    rows = "\n".join(" ".join(f"{value:.4f}" for value in row) for row in values) if path.suffix != ".tif" else ""
    if path.suffix == ".gri":
        path.write_text(" ".join(map(str, (y[-1], y[0], x[0], x[-1], steps[1], steps[0]))) + f"\n{rows}\n")
    elif path.suffix == ".asc":
        header = f"ncols {len(x)}\nnrows {len(y)}\nxllcenter {x[0]}\nyllcenter {y[-1]}\ndx {steps[0]}\ndy {steps[1]}"
        path.write_text(f"{header}\n{rows}\n")
    elif path.suffix == ".isg":
        keys = {"lat min": y[-1], "lat max": y[0], "lon min": x[0], "lon max": x[-1], "nrows": len(y), "ncols": len(x)}
        keys |= {"delta lat": steps[1], "delta lon": steps[0], "data units": unit or "meters", "ISG format": "2.0"}
        header = "".join(f"{key} = {value}\n" for key, value in keys.items())
        path.write_text(f"begin_of_head ===\n{header}end_of_head ===\n{rows}\n")
    elif path.suffix == ".nc":
        with netCDF4.Dataset(path, "w") as dataset:
            for name, axis in (("y", y[::-1]), ("x", x)):
                dataset.createDimension(name, len(axis))
                dataset.createVariable(name, "f8", (name,))[:] = axis
            variable = dataset.createVariable("z", stored.dtype, ("y", "x"), fill_value=False)
            variable[:] = stored[::-1]
            variable.setncatts(tags | ({"units": unit} if unit else {}))
            variable.setncatts(dict(zip(("scale_factor", "add_offset"), packing or (), strict=False)))
    else:
        transform = Affine(steps[0], 0, x[0] - steps[0] / 2, 0, -steps[1], y[0] + steps[1] / 2)
        shape = {"height": len(y), "width": len(x), "count": 1, "dtype": stored.dtype}
        with rasterio.open(path, "w", "GTiff", **shape, crs=crs, transform=transform) as dataset:
            dataset.write(stored, 1)
            dataset.update_tags(1, **tags)
            dataset.units = [unit or ""]
            if packing:
                dataset.scales, dataset.offsets = packing[:1], packing[1:]
    return str(path)


def _tiles(tiling, count):
    """The axes of each tile, in pixels from the centre. The tiles meet there."""
    before, after = np.arange(-count, 0.0), np.arange(count + 1.0)
    whole = np.concatenate([before, after])
    if tiling in ("shared row", "no shared row"):
        halves = np.append(before, 0) if tiling == "shared row" else before, after
        return [(x, y) for x in halves for y in halves]
    return {
        "whole": [(whole, whole)],
        "spacing by latitude": [(whole, before), (1.5 * whole, after)],
        # Cells, and not their centres, end at the seam.
        "spacing by longitude": [(3 * (before + 0.5), 3 * (whole + 0.5)), (after + 0.5, whole + 0.5)],
        "shifted": [(whole, before), (whole + 0.4, after - 0.3)],
    }[tiling]


def ship(folder, name, function, centre, reach, shipping):
    """Write `function`, in metres, to `reach` metres around a centre. Returns its entry for a project file."""
    self_describing = shipping.format in ("tif", "nc")
    projected = shipping.coordinates == "projected" and shipping.format != "isg"
    crs = f"+proj=stere +lon_0={centre[0] + 7} +lat_0={centre[1]} +datum=WGS84" if projected else "EPSG:4326"
    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform
    x0, y0 = to_degrees(*centre, direction="INVERSE")
    north = shipping.spacing if projected else shipping.spacing / 111e3
    east = north if projected else north / np.cos(np.radians(centre[1]))
    factor = METRES[shipping.unit] * (-1 if shipping.down else 1)
    paths = []
    for columns, rows in _tiles(shipping.tiling, int(reach / shipping.spacing) + 4):
        x, y = x0 + east * columns, y0 + north * rows[::-1]
        values = function(*to_degrees(*np.meshgrid(x, y))) / factor
        packing = (max(np.ptp(values), 1) / 50_000, values.mean()) if shipping.packed and self_describing else None
        values = np.round((values - packing[1]) / packing[0]) if packing else values
        if shipping.void:
            values[np.ix_((rows[::-1] >= 2) & (rows[::-1] < 4), (columns >= 2) & (columns < 4))] = (
                -32768 if packing else shipping.void
            )
        if not projected:
            first = 0 if shipping.coordinates == "positive" else -180
            x = x - 360 * np.floor((x[0] - first) / 360)
        path = folder / f"{name}{len(paths)}.{shipping.format}"
        tags = {"positive": "down"} if shipping.down else {}
        paths.append(write_grid(path, x, y, values, crs, shipping.unit, packing, **tags))
        if projected and shipping.format == "gri":
            label, _, rest = path.read_text().partition("\n")
            path.write_text(f"{label}\n1 32\n{rest}")
    entry = {"path": paths}
    entry |= {"crs": crs} if projected and shipping.format != "tif" else {}
    entry |= {"unit": shipping.unit} if shipping.format in ("asc", "gri") else {}
    return entry | ({"positive": "down"} if shipping.down and not self_describing else {})
