"""Coordinate systems: their axes by direction, and the area in which they make sense."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.base.transformers import transformer

# Agencies stretch one zone over a whole country: UTM 32 over Germany, M31 over Austria.
_ZONE_MARGIN = 4.0


@dataclass(frozen=True)
class Area:
    """Degrees. `east` is less than `west` across the antimeridian."""

    west: float = -180
    south: float = -90
    east: float = 180
    north: float = 90

    @staticmethod
    def of(area: Any) -> "Area":
        """From PROJ's area of use, which may be None."""
        return Area(*area.bounds) if area else Area()

    @property
    def width(self) -> float:
        return (self.east - self.west) % 360 or 360

    def holds(self, longitude: Array, latitude: Array, margin: float = 0.0) -> Array:
        with np.errstate(invalid="ignore"):
            across = (longitude - self.west + margin) % 360 <= self.width + 2 * margin
            return across & (latitude >= max(self.south - margin, -90)) & (latitude <= min(self.north + margin, 90))

    def __str__(self) -> str:
        return f"longitude {self.west:g} to {self.east:g}, latitude {self.south:g} to {self.north:g}"


def parse_crs(text: str, key: str) -> CRS:
    """The horizontal part of a coordinate system that the project names under `key`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            crs = CRS.from_user_input(text)
    except CRSError:
        raise InputError(
            f'{key} = {text[:80]!r} is no coordinate system that PROJ knows. Use a code like "EPSG:4326".'
        ) from None
    crs = (crs.sub_crs_list[0] if crs.is_compound else crs).to_2d()
    if not (crs.is_geographic or crs.is_projected):
        raise InputError(
            f"{key} = {text[:80]!r} is {crs.name}, which is neither geographic nor projected. Give one that is."
        )
    return crs


def parse_frame(text: str) -> CRS:
    frame = parse_crs(text, "frame")
    in_degrees = frame.is_geographic and frame.axis_info[0].unit_name.lower().startswith("degree")
    if not (in_degrees and frame.ellipsoid and abs(frame.ellipsoid.semi_major_metre - 6378137) < 1) or prime_meridian(
        frame
    ):
        raise InputError(
            f'frame = {text!r} is not in degrees on GRS80 or WGS 84. Use "EPSG:4326", "EPSG:4258" or their like.'
        )
    return frame


def prime_meridian(crs: CRS) -> float:
    meridian = crs.prime_meridian
    return float(np.degrees(meridian.longitude * float(meridian.unit_conversion_factor))) if meridian else 0.0


@dataclass(frozen=True)
class Axes:
    """How east and north become a system's own first and second coordinate."""

    north_first: bool
    east_sign: float
    north_sign: float
    # Degrees in one unit of a geographic system; 1 for a projected one.
    unit: float

    @staticmethod
    def of(crs: CRS) -> "Axes":
        first, second = crs.axis_info[:2]
        unit = round(float(np.degrees(first.unit_conversion_factor)), 12) if crs.is_geographic else 1.0
        # Both axes of a polar projection point north, or both south, so only their names tell them apart.
        if first.direction == second.direction:
            return Axes(first.name.lower().startswith("north"), 1, 1, unit)
        directions = (first.direction, second.direction)
        signs = (-1 if "west" in directions else 1, -1 if "south" in directions else 1)
        return Axes(first.direction in ("north", "south"), *signs, unit)

    def native(self, east: Array, north: Array) -> tuple[Array, Array]:
        east, north = east * self.east_sign / self.unit, north * self.north_sign / self.unit
        return (north, east) if self.north_first else (east, north)

    def east_north(self, first: Array, second: Array) -> tuple[Array, Array]:
        east, north = (second, first) if self.north_first else (first, second)
        return east * self.east_sign * self.unit, north * self.north_sign * self.unit


@dataclass(frozen=True)
class System:
    """A source's coordinate system, up to longitude and latitude on its own datum. Picklable."""

    name: str
    geographic: bool
    axes: Axes
    projection: str
    datum_axes: Axes
    meridian: float
    area: Area
    datum_area: Area

    @staticmethod
    def of(crs: CRS) -> "System":
        plain = crs.source_crs if crs.is_bound else crs
        assert plain is not None
        datum = geodetic(plain)
        code = plain.to_json_dict().get("id")
        return System(
            f"{code['authority']}:{code['code']} ({plain.name})" if code else f"{plain.name} ({crs.srs[:80]})",
            plain.is_geographic,
            Axes.of(plain),
            Transformer.from_crs(plain, datum).definition,
            Axes.of(datum),
            prime_meridian(datum),
            Area.of(plain.area_of_use),
            Area.of(datum.area_of_use),
        )

    def on_datum(self, east: Array, north: Array) -> tuple[Array, Array]:
        """The coordinates of the geodetic system under this one, in its own order and unit."""
        return transformer(self.projection).transform(*self.axes.native(east, north))

    def roughly(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Those coordinates as degrees from Greenwich: right to a kilometre, without any datum shift."""
        longitude, latitude = self.datum_axes.east_north(first, second)
        return longitude + self.meridian, latitude

    def holds(self, east: Array, north: Array) -> Array:
        """Whether these can be coordinates of this system."""
        first, second = self.on_datum(east, north)
        return self.holds_on_datum(east, north, first, second)

    def holds_on_datum(self, east: Array, north: Array, first: Array, second: Array) -> Array:
        longitude, latitude = self.roughly(first, second)
        margin = float(np.clip(self.datum_area.width / 10, 1, 5))
        inside = self.area.holds(longitude, latitude, max(_ZONE_MARGIN, margin)) & self.datum_area.holds(
            longitude, latitude, margin
        )
        looks_like_degrees = (np.abs(east) <= 360) & (np.abs(north) <= 90)
        return inside & looks_like_degrees if self.geographic else inside


def geodetic(crs: CRS) -> CRS:
    """The geographic system under a system; with its code, where EPSG has it, since operations are found by code."""
    datum = crs.geodetic_crs
    assert datum is not None
    datum = datum.source_crs if datum.is_derived and datum.source_crs else datum
    code = datum.to_json_dict().get("id")
    return CRS.from_authority(code["authority"], code["code"]).to_2d() if code else datum


@dataclass(frozen=True)
class VerticalAxis:
    # As PROJ names it, such as "US survey foot".
    unit: str
    in_metres: bool
    downward: bool
    ellipsoidal: bool


def vertical_axis(definition: str | None) -> VerticalAxis | None:
    """The third axis of a coordinate system. None if it has none, or is no system; `parse_crs` says so then."""
    try:
        axes = CRS(definition).axis_info if definition else []
    except CRSError:
        return None
    for axis in axes:
        if axis.direction in ("up", "down"):
            ellipsoidal = "ellipsoidal" in axis.name.lower()
            return VerticalAxis(axis.unit_name, axis.unit_conversion_factor == 1, axis.direction == "down", ellipsoidal)
    return None
