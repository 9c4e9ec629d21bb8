"""Operations that the user spells out: Helmert parameters and PROJ pipelines."""

import re
from pathlib import Path

import numpy as np
from pyproj import CRS
from pyproj.exceptions import ProjError

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.base.files import expand, is_uri
from isogal.datums.operations import GRIDS, Operation, grid_option
from isogal.datums.systems import Axes, System, geodetic
from isogal.project.datums import Helmert

# No datum lies further from a global one, in degrees.
_LARGEST_SHIFT = 0.05
_SWAP = "+proj=axisswap +order=2,1"
_SWAPS = re.compile(r"proj=axisswap \+?order=2,1\b")


def helmert_pipeline(parameters: Helmert) -> str:
    terms = [
        f"+{name}={value!r}"
        for name, value in zip(("x", "y", "z", "rx", "ry", "rz", "s"), parameters.helmert, strict=False)
    ]
    convention = (parameters.convention or "position-vector").replace("-", "_")
    return " ".join(["+proj=helmert", *terms, f"+convention={convention}"])


def _ellipsoid(crs: CRS) -> str:
    assert crs.ellipsoid is not None
    return f"+a={crs.ellipsoid.semi_major_metre!r} +b={crs.ellipsoid.semi_minor_metre!r}"


def _with_grid_files(pipeline: str, folder: str, grids: list[str]) -> tuple[str, tuple[str, ...]]:
    files = []

    def locate(option: re.Match[str]) -> str:
        name = option[0].strip('"')
        if "@" in name or "null" in name.split(","):
            raise InputError(
                "operation has an optional grid, which PROJ would skip in silence. Remove the @ and `null`."
            )
        location = name if is_uri(name) or Path(name).is_absolute() else f"{folder}/{name}"
        try:
            files.append(next((grid for grid in grids if grid.endswith(f"/{name}")), None) or expand(location)[0])
        except InputError:
            # PROJ may have it in a folder of its own, and refuses the pipeline if not.
            return option[0]
        return grid_option(files[-1])

    return GRIDS.sub(locate, pipeline), tuple(files)


def by_pipeline(
    pipeline: str, crs: CRS, frame: CRS, east: Array, north: Array, folder: str, grids: list[str]
) -> tuple[Operation, bool]:
    """The operation, and whether it takes east and north as delivered rather than the geodetic system's coordinates.

    A pipeline may start from map coordinates or from degrees, in either order; or be a bare Helmert step.
    """
    system = System.of(crs)
    given = " ".join(pipeline.split())
    if "proj=helmert" in given and re.search(r"\br[xyz]=", given) and "convention=" not in given:
        raise InputError(
            "operation has rotations but no convention. "
            "Add +convention=position_vector or +convention=coordinate_frame: "
            "the wrong one moves stations by tens of metres."
        )
    text, files = _with_grid_files(given, folder, grids)
    if re.match(r"\+?proj=helmert\b", text):
        shift = f"+proj=cart {_ellipsoid(geodetic(crs))} +step {text}"
        text = f"+proj=pipeline +step {shift} +step +inv +proj=cart {_ellipsoid(frame)}"
    steps = re.split(r"\s\+?step\s", text)
    starts_swapped, ends_swapped = (bool(_SWAPS.search(step)) for step in (steps[min(1, len(steps) - 1)], steps[-1]))
    after = (_SWAP,) * (ends_swapped != Axes.of(frame).north_first)
    unit = system.datum_axes.unit
    north_first = system.datum_axes.north_first
    to_greenwich = f"+proj=affine +s11={unit} +s22={unit} +{'yoff' if north_first else 'xoff'}={system.meridian}"
    order = (_SWAP,) * (starts_swapped != north_first)
    readings = [(False, order), (False, (to_greenwich, *order))]
    if not system.geographic:
        signs = f"+proj=affine +s11={system.axes.east_sign} +s22={system.axes.north_sign}"
        readings += [(True, ()), (True, (_SWAP,)), (True, (signs, _SWAP)), (True, (signs,))]
    expected = system.roughly(*system.on_datum(east, north))
    for from_map, before in readings:
        operation = Operation(given, (*before, text, *after), None, files=files)
        try:
            result = operation.run(*((east, north) if from_map else system.on_datum(east, north)))
        except ProjError as error:
            raise InputError(
                f"operation is no pipeline that PROJ can run ({error}). Check it and its grid files."
            ) from None
        if is_near(Axes.of(frame).east_north(*result), expected).mean() >= 0.5:
            return operation, from_map
    raise InputError(
        f"operation does not bring the stations to longitude and latitude near where {system.name} puts them, "
        "or its grid does not cover them. It must start from the source's coordinates and end in degrees."
    )


def is_near(found: tuple[Array, Array], expected: tuple[Array, Array]) -> Array:
    with np.errstate(invalid="ignore"):
        across = ((found[0] - expected[0] + 180) % 360 - 180) * np.cos(np.radians(expected[1]))
        return np.hypot(across, found[1] - expected[1]) < _LARGEST_SHIFT
