"""Homogenizing positions: which columns are in which system, and the check of one pair against the other."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyproj import CRS

from isogal.base.arrays import Array, floats
from isogal.base.errors import InputError
from isogal.datums.positions import Positioner, choose_positioner, why_outside
from isogal.datums.systems import Axes, parse_crs
from isogal.physics.ellipsoid import cartesian
from isogal.project.source import COORDINATE_PAIRS, Source
from isogal.stages.ingest.delivery import Delivery
from isogal.stages.ingest.reader import Reasons

# In metres, as in the pan-Alpine compilation.
POSITION_TOLERANCE = 1.0


def east_north(table: pa.Table, geographic: bool) -> tuple[Array, Array]:
    if geographic:
        return floats(table, "longitude"), floats(table, "latitude")
    east, north = floats(table, "easting"), floats(table, "northing")
    turned = np.isnan(east) & np.isnan(north)
    return np.where(turned, -floats(table, "westing"), east), np.where(turned, -floats(table, "southing"), north)


@dataclass(frozen=True)
class PositionPlan:
    main: Positioner
    check: Positioner | None

    def __call__(self, table: pa.Table, reasons: Reasons) -> tuple[Array, Array, dict[str, Array]]:
        """Longitude, latitude and flags."""
        east, north = east_north(table, self.main.system.geographic)
        reasons.add(np.isnan(east) | np.isnan(north), "a coordinate is missing")
        if self.main.system.geographic:
            reasons.add((east == 0) & (north == 0), "the position is 0, 0, which stands for an unknown one")
        found = self.main(east, north)
        if (outside := ~found.in_system & reasons.accepted).any():
            for rows, reason in why_outside(self.main.system, east, north):
                reasons.add(outside & rows, reason)
        reasons.add(np.isnan(found.longitude), f"the position is outside the grid of {self.main.operation.name}")
        flags = {"outside_operation_area": ~found.in_operation}
        if self.check:
            second = east_north(table, self.check.system.geographic)
            other = self.check(*second)
            offset = cartesian(found.longitude, found.latitude) - cartesian(other.longitude, other.latitude)
            is_given = np.isfinite(second[0]) & np.isfinite(second[1])
            flags["position_mismatch"] = is_given & ~(np.linalg.norm(offset, axis=-1) <= POSITION_TOLERANCE)
        return found.longitude, found.latitude, flags


def _system_of(delivery: Delivery) -> CRS:
    """The coordinate system as declared, or as the files' geometries state it. The two must not disagree."""
    declared = parse_crs(delivery.source.crs, "crs") if delivery.source.crs else None
    for file in delivery.files:
        if file.reader.crs and any(file.placed.get(field) == columns for field, columns in file.reader.placed.items()):
            stated = parse_crs(file.reader.crs, f"the coordinate system of {file.name}")
            declared = declared or stated
            if not declared.equals(stated, ignore_axis_order=True) and declared.to_epsg() != (stated.to_epsg() or 0):
                raise InputError(
                    f"{file.name} states {stated.name}, not {declared.name}. Remove `crs`, or mend the file."
                )
    if declared is None:
        raise InputError(
            '`crs` is missing. Add the coordinate system of the positions, such as crs = "EPSG:4326", or a `preset`.'
        )
    return declared


def _has_pair(fields: set[str], crs: CRS) -> bool:
    return any(first in fields for first, _ in (COORDINATE_PAIRS[:1] if crs.is_geographic else COORDINATE_PAIRS[1:]))


def _positioner(crs: CRS, frame: CRS, source: Source, sample: pa.Table) -> Positioner | None:
    east, north = east_north(sample, crs.is_geographic)
    given = np.isfinite(east) & np.isfinite(north)
    return choose_positioner(crs, frame, source, east[given], north[given]) if given.any() else None


def plan_positions(delivery: Delivery, frame: CRS, sample: pa.Table) -> PositionPlan | None:
    """Choose the systems and operations for a delivery. None if no row of the sample has a position."""
    source = delivery.source
    crs = _system_of(delivery)
    for file in delivery.files:
        if not _has_pair(set(file.placed), crs):
            wanted = "longitude and latitude" if crs.is_geographic else "easting and northing, or westing and southing"
            raise InputError(
                f"{crs.name} takes {wanted}, but {file.name} gives the other kind. Check `crs` and `columns`."
            )
        if crs.is_geographic and Axes.of(crs).unit != 1 and "longitude" not in file.units:
            raise InputError(
                f'{crs.name} is not in degrees. Say what the file holds: units = {{ angle = "gon" }} or "deg".'
            )
    _check_height_unit(delivery)
    main = _positioner(crs, frame, source, sample)
    other = parse_crs(source.check_crs, "check_crs") if source.check_crs else frame
    has_second = other.is_geographic != crs.is_geographic and _has_pair(delivery.fields, other)
    if source.check_crs and not has_second:
        raise InputError("`check_crs` needs a second pair of columns: one pair in degrees and one in a map projection.")
    plain = source.model_copy(update={"operation": None})
    check = _positioner(other, frame, plain, sample) if has_second else None
    return PositionPlan(main, check) if main else None


def _check_height_unit(delivery: Delivery) -> None:
    axes = CRS(delivery.source.crs).axis_info if delivery.source.crs else []
    unit = next((axis.unit_name for axis in axes if axis.direction == "up" and axis.unit_conversion_factor != 1), None)
    if unit and any("physical_height" in file.placed.keys() - file.units.keys() for file in delivery.files):
        raise InputError(f'`crs` has heights in {unit}. Say what the file holds, as in units = {{ height = "us-ft" }}.')
