"""The quasigeoid and its kin as vertical grids for PROJ, and in the text format of the geoid service, ISG."""

import datetime
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import rasterio
import xarray as xr

from isogal.base.arrays import Array
from isogal.interpolation.nodes import Nodes, lay_out
from isogal.physics.ellipsoid import region_around
from isogal.project import Project
from isogal.project.lengths import parse_spacing

_SURFACES = ("height_anomaly", "gravimetric_geoid_height", "height_reference_surface")
_NO_DATA = -9999.0
# A projected grid is resampled at this many steps to its own, as far as it then has no more nodes than this.
_REFINEMENT, _MOST_REFINED_NODES = 4, 8_000_000


def write_quasigeoid_files(
    project: Project, grids: Sequence[xr.Dataset], folder: Path, control_heights: str | None
) -> None:
    """Call it after `write_grids`, whose GeoTIFF of a geographic surface it replaces by one that PROJ applies.

    Both formats need longitude and latitude, so a projected grid is resampled, to NAME_geographic.tif and NAME.isg.
    `control_heights` is the height system of `height_reference_surface`.
    """
    for grid in grids:
        suffix = f"_{grid.attrs['name']}" if grid.attrs.get("name") else ""
        for name in (name for name in _SURFACES if name in grid):
            nodes, values = _in_degrees(project, grid, name)
            plain = folder / f"{name}{suffix}.tif"
            with rasterio.open(plain) as file:
                tags = file.tags()
            path = plain if grid["longitude"].ndim == 1 else folder / f"{name}{suffix}_geographic.tif"
            is_hybrid = name == "height_reference_surface"
            about = grid[name].attrs
            tags |= {key: about[key] for key in ("model", "w0", "tide_system") if key in about}
            tags |= {"levelled_heights": control_heights} if is_hybrid else {}
            _write_vertical_grid(path, nodes, values, tags | {"TIFFTAG_IMAGEDESCRIPTION": about["long_name"]})
            is_geoid = name == "gravimetric_geoid_height" or (is_hybrid and control_heights == "orthometric")
            _write_isg(folder / f"{name}{suffix}.isg", project, nodes, values, is_geoid, is_hybrid)


def _in_degrees(project: Project, grid: xr.Dataset, name: str) -> tuple[Nodes, Array]:
    """A projected grid is resampled more finely, so that the second interpolation loses little."""
    own, values = Nodes.of(grid, project.frame), grid[name].to_numpy()
    if not own.crs.is_projected:
        return own, values
    refinement = np.clip(math.sqrt(_MOST_REFINED_NODES / values.size), 1, _REFINEMENT)
    spacing = parse_spacing(grid.attrs["spacing"]).metres / refinement
    region = region_around(grid["longitude"].to_numpy().ravel(), grid["latitude"].to_numpy().ravel())
    nodes = lay_out(f"{spacing:f} m", region, False, project.frame, None)
    return nodes, own.sample(values, *nodes.positions).reshape(nodes.shape)


def _steps(nodes: Nodes) -> tuple[float, float]:
    return float(np.ptp(nodes.x)) / (len(nodes.x) - 1), float(np.ptp(nodes.y)) / (len(nodes.y) - 1)


def _write_vertical_grid(path: Path, nodes: Nodes, values: Array, tags: dict[str, str]) -> None:
    """By PROJ's profile for geodetic GeoTIFF grids."""
    width, height = _steps(nodes)
    transform = rasterio.Affine(width, 0, nodes.x[0] - width / 2, 0, -height, nodes.y[-1] + height / 2)
    placement = {"width": len(nodes.x), "height": len(nodes.y), "crs": nodes.frame.to_wkt(), "transform": transform}
    storage = {"dtype": "float32", "nodata": np.nan, "compress": "deflate", "predictor": 3, "tiled": True}
    with rasterio.open(path, "w", "GTiff", count=1, **placement, **storage) as file:
        file.update_tags(**tags | {"TYPE": "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL", "AREA_OR_POINT": "Point"})
        file.set_band_description(1, "geoid_undulation")
        file.set_band_unit(1, "metre")
        file.write(values[::-1].astype(np.float32), 1)


def _write_isg(path: Path, project: Project, nodes: Nodes, values: Array, is_geoid: bool, is_hybrid: bool) -> None:
    """Format 2.0, whose limits are the outermost nodes."""
    assert project.quasigeoid
    width, height = _steps(nodes)
    today = datetime.datetime.now(datetime.UTC)
    texts = {
        # Readers find a key by searching the header, and end a value at a colon, an equals sign or a line break.
        "model name": "_".join("".join(c if c.isalnum() and c.isascii() else " " for c in project.name).split()),
        "model year": today.year,
        "model type": "hybrid" if is_hybrid else "gravimetric",
        "data type": "geoid" if is_geoid else "quasi-geoid",
        "data units": "meters",
        "data format": "grid",
        "data ordering": "N-to-S, W-to-E",
        "ref ellipsoid": "GRS80",
        "ref frame": nodes.frame.name,
        "height datum": None,
        # A fitted surface takes the system of the control points, which is not known.
        "tide system": None if is_hybrid else project.quasigeoid.tide_system,
        "coord type": "geodetic",
        "coord units": "deg",
        "map projection": None,
        "EPSG code": nodes.frame.to_epsg(),
    }
    angles = {
        "lat min": nodes.y[0],
        "lat max": nodes.y[-1],
        "lon min": nodes.x[0],
        "lon max": nodes.x[-1],
        "delta lat": height,
        "delta lon": width,
    }
    numbers = {key: f"{angle:.12f}" for key, angle in angles.items()} | {
        "nrows": str(len(nodes.y)),
        "ncols": str(len(nodes.x)),
        "nodata": f"{_NO_DATA:.4f}",
        "creation date": f"{today:%d/%m/%Y}",
        "ISG format": "2.0",
    }
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write("begin_of_head ".ljust(62, "=") + "\n")
        file.writelines(f"{key:<15}: {text or '---'}\n" for key, text in texts.items())
        file.writelines(f"{key:<15}= {text:>11}\n" for key, text in numbers.items())
        file.write("end_of_head ".ljust(62, "=") + "\n")
        np.savetxt(file, np.where(np.isfinite(values), values, _NO_DATA)[::-1], "%10.4f")
