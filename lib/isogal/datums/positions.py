"""From a source's coordinates to longitude and latitude in the project's frame."""

import re
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
from pyproj import CRS

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.base.files import expand
from isogal.datums import operations
from isogal.datums.operations import Operation
from isogal.datums.pipelines import by_pipeline, helmert_pipeline
from isogal.datums.systems import Axes, System, geodetic
from isogal.physics.ellipsoid import wrap_longitude
from isogal.project.datums import Helmert
from isogal.project.presets import PRESETS
from isogal.project.source import Source


class PositionDescription(TypedDict):
    crs: str
    operation: str
    # In metres.
    accuracy: float | None
    pipelines: list[str]


@dataclass(frozen=True)
class Located:
    longitude: Array
    latitude: Array
    in_system: Array
    in_operation: Array


@dataclass(frozen=True)
class Positioner:
    """One system and one operation for all stations of a source. Picklable."""

    system: System
    operation: Operation
    # Whether the operation holds the projection too.
    from_map: bool
    frame_axes: Axes
    notes: tuple[str, ...]

    def __call__(self, east: Array, north: Array) -> Located:
        """NaN where the coordinates are not of the system, or the operation fails."""
        on_datum = self.system.on_datum(east, north)
        in_system = self.system.holds_on_datum(east, north, *on_datum)
        longitude, latitude = self.frame_axes.east_north(
            *self.operation.run(*((east, north) if self.from_map else on_datum))
        )
        valid = in_system & np.isfinite(longitude) & np.isfinite(latitude)
        longitude, latitude = np.where(valid, longitude, np.nan), np.where(valid, latitude, np.nan)
        return Located(wrap_longitude(longitude), latitude, in_system, self.operation.covers(longitude, latitude))

    def describe(self) -> PositionDescription:
        codes = f" [{', '.join(self.operation.codes)}]" if self.operation.codes else ""
        return {
            "crs": self.system.name,
            "operation": (self.operation.name or "none needed") + codes,
            "accuracy": self.operation.accuracy,
            "pipelines": [*([] if self.from_map else [self.system.projection]), *self.operation.steps],
        }


def why_outside(system: System, east: Array, north: Array) -> list[tuple[Array, str]]:
    """For coordinates that are not of the system: masks with the likely cause, the likeliest first."""
    small = (np.abs(east) <= 360) & (np.abs(north) <= 360)
    if system.geographic:
        packed = (
            (np.abs(east) <= 36000) & (np.abs(north) <= 9000) & (np.abs(east) % 100 < 60) & (np.abs(north) % 100 < 60)
        )
        causes = [
            (system.holds(north, east), "longitude and latitude look swapped"),
            (system.holds(-east, north), "longitude looks positive westward; declare units = { longitude = -1 }"),
            (~small & packed, 'the values look like degrees and minutes; declare units = { angle = "DDMM.mm" }'),
            (~small, "the values are no degrees; for map coordinates use easting and northing, with their `crs`"),
        ]
    else:
        causes = [
            (small, "the values look like degrees or kilometres; check `crs` and `units`"),
            (system.holds(north, east), "easting and northing look swapped"),
            (system.holds(-east, -north), "the signs look reversed; are these westing and southing, or the other way?"),
            (system.holds(-north, -east), "the columns look swapped and their signs reversed; southing and westing?"),
            (system.holds(east * 1000, north * 1000), "the values look like kilometres; declare a factor in `units`"),
        ]
    causes.append((np.ones(len(east), bool), "is this the right coordinate system?"))
    return [
        (rows, f"the position is far outside the area of {system.name}, {system.area}; {cause}")
        for rows, cause in causes
    ]


def _automatic(
    found: list[Operation], system: System, frame: CRS, longitude: Array, latitude: Array, country: str
) -> Operation:
    chosen = operations.choose(
        [operation for operation in found if not operation.lacking], longitude, latitude, country
    )
    if chosen is not None:
        return chosen
    best = operations.choose(found, longitude, latitude, country)
    remedy = f"Give the grid {' and '.join(best.lacking)} in `datum_grids`, or set" if best else "Check `crs`, or set"
    raise InputError(
        f"PROJ has no operation from {system.name} to {frame.name} where these stations lie, and leaving the datum "
        f"unshifted can be hundreds of metres wrong. "
        f"{remedy} `operation` to an EPSG code, a pipeline or Helmert parameters."
    )


def choose_positioner(crs: CRS, frame: CRS, source: Source, east: Array, north: Array) -> Positioner:
    """Choose the operation for a sample of a source's coordinates."""
    system = System.of(crs)
    inside = system.holds(east, north)
    if not inside.any():
        cause = next(text for rows, text in why_outside(system, east, north) if rows.mean() >= 0.5)
        raise InputError(f"at ({east[0]:.10g}, {north[0]:.10g}) and elsewhere, {cause}")
    east, north = east[inside], north[inside]
    if not system.geographic and len(east) > 2 and ((np.abs(east) <= 180) & (np.abs(north) <= 90)).all():
        raise InputError(f"easting and northing look like degrees, but {system.name} is a map projection. Check `crs`.")
    grids = [location for pattern in source.datum_grids for location in expand(pattern)]
    wanted = helmert_pipeline(source.operation) if isinstance(source.operation, Helmert) else source.operation
    if wanted and not re.fullmatch(r"[A-Za-z]+:\w+", wanted):
        operation, from_map = by_pipeline(wanted, crs, frame, east, north, source.folder, grids)
        return Positioner(system, operation, from_map, Axes.of(frame), ())

    where = system.roughly(*system.on_datum(east, north))
    datum = _bound_datum(crs) if crs.is_bound and not wanted else geodetic(crs)
    through = PRESETS[source.preset].through if source.preset else None
    found = [operation.with_files(grids) for operation in operations.candidates(datum, frame, through)]
    if wanted:
        operation = operations.by_code(wanted, datum, frame, *where).with_files(grids)
    else:
        operation = _automatic(found, system, frame, *where, source.country)
    if operation.lacking:
        raise InputError(
            f"{operation.name} needs the grid {' and '.join(operation.lacking)}. Give that file in `datum_grids`."
        )
    # An operation that the user has named stands in for nothing.
    notes = [
        operations.better_with_grid(operation, found, *where, source.country) if not wanted or source.preset else None
    ]
    if not wanted and operation.accuracy != 0 and (region := operation.foreign_region(source.country)):
        notes.append(
            f"PROJ has no datum shift for {source.country} here, so {operation.name} is used, which was made for "
            f"{region.rstrip('.')[:80]}; give `operation` if the provider has a better one"
        )
    if grids and not operation.files:
        notes.append(
            f"{operation.name or 'the source'} uses none of the `datum_grids`; they must keep PROJ's file names"
        )
    if outside := int((~operation.covers(*where)).sum()):
        notes.append(
            f"{outside / len(east):.1%} of the stations lie outside the area of {operation.name}, and are flagged"
        )
    if any("t_epoch" in step for step in operation.steps):
        notes.append(f"{operation.name} changes with time, and is taken at its own reference epoch")
    return Positioner(system, operation, False, Axes.of(frame), tuple(filter(None, notes)))


def _bound_datum(crs: CRS) -> CRS:
    """The geodetic system of a `+towgs84` definition, with that shift still attached."""
    about = crs.to_json_dict()
    return CRS.from_json_dict(about | {"source_crs": geodetic(crs).to_json_dict()})
