"""Homogenizing positions: which columns are in which system, and the check of one pair against the other."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from pyproj import CRS

from isogal.base.arrays import Array, floats
from isogal.base.errors import InputError
from isogal.datums.positions import Positioner, choose_positioner, why_outside
from isogal.datums.systems import Axes, parse_crs, vertical_axis
from isogal.physics.ellipsoid import cartesian
from isogal.project.source import COORDINATE_PAIRS, HEIGHTS, Source
from isogal.stages.ingest.delivery import Delivery
from isogal.stages.ingest.headers import MAP_COORDINATES, stated_unit
from isogal.stages.ingest.parquet_geopackage import GEOMETRY
from isogal.stages.ingest.reader import Reasons
from isogal.stages.ingest.statements import factor_of, is_same_size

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
    if crs.is_projected:
        _check_map_unit(delivery, crs)
    main = _positioner(crs, frame, source, sample)
    other = parse_crs(source.check_crs, "check_crs") if source.check_crs else frame
    has_second = other.is_geographic != crs.is_geographic and _has_pair(delivery.fields, other)
    if source.check_crs and not has_second:
        raise InputError("`check_crs` needs a second pair of columns: one pair in degrees and one in a map projection.")
    plain = source.model_copy(update={"operation": None})
    check = _positioner(other, frame, plain, sample) if has_second else None
    if main is None:
        return None
    return PositionPlan(replace(main, notes=(*_geometry_height_notes(delivery, crs), *main.notes)), check)


def _check_height_unit(delivery: Delivery) -> None:
    """A system with heights in feet leaves open the unit of a height column that states none."""
    for file in delivery.files:
        for origin, definition in (("`crs`", delivery.source.crs), (f"the system of {file.name}", file.reader.crs)):
            vertical = vertical_axis(definition)
            if vertical and not vertical.in_metres and set(HEIGHTS) & file.placed.keys() - file.units.keys():
                raise InputError(
                    f"{origin} has heights in {vertical.unit}. "
                    f'Say what the file holds, as in units = {{ height = "us-ft" }}.'
                )


def _geometry_height_notes(delivery: Delivery, crs: CRS) -> list[str]:
    axis = crs.axis_info[0]
    in_doubt = any(
        file.reader.names[file.placed[field][0]] == GEOMETRY[2] and field not in file.units
        for file in delivery.files
        for field in file.placed.keys() & set(HEIGHTS)
    )
    if not (in_doubt and crs.is_projected and axis.unit_conversion_factor != 1):
        return []
    return [f"{GEOMETRY[2]} is read as metres, although x and y are in {axis.unit_name}; give `height` in `units`"]


def _check_map_unit(delivery: Delivery, crs: CRS) -> None:
    """Map coordinates are in the unit of their system, so a header that gives another means that one is wrong."""
    axis = crs.axis_info[0]
    for file in delivery.files:
        for field in MAP_COORDINATES:
            if field not in file.placed or field in delivery.source.units:
                continue
            stated = stated_unit(file.reader, file.placed[field][0], field)
            factor = factor_of(stated, "physical_height") / axis.unit_conversion_factor if stated else 1
            if not is_same_size(factor, 1):
                raise InputError(
                    f"{file.name} gives {field} in {stated}, but the unit of {crs.name} is the {axis.unit_name}. Check "
                    f"`crs`, or give both coordinates the factor {factor:.10g} in `units`; 1 if the header is wrong."
                )
