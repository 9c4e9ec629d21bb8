"""Longitudes and latitudes that lack their minus sign."""

from dataclasses import replace

import numpy as np

from isogal.physics.units import PACKED_ANGLES
from isogal.project.source import Source
from isogal.tools.propose.options import Position, factor_of
from isogal.tools.propose.table import Column, Table, middle

# Countries that lie wholly west of Greenwich, or south of the equator, but for islands.
_WESTERN = "AR BO BR CA CL CO CR CU DO EC GT GY HN HT IE IS JM MA MX NI PA PE PR PT PY SR SV US UY VE GL"
_SOUTHERN = "AO AQ AR AU BO BW CL LS MG MW MZ NA NZ PE PG PY SZ TZ UY ZA ZM ZW"


def with_signs(option: Position, table: Table, source: Source) -> list[Position]:
    """Old files count longitude westward, or latitude southward. Gravity cannot tell, but a header or a DEM can."""
    if "longitude" not in option.columns:
        return [option]
    variants = [option]
    for field, odds in (("longitude", 8), ("latitude", 10)):
        values = getattr(option, field)
        columns = [table.columns[index] for index in option.columns[field]]
        has_letters = columns[0].angle_of == (field,) or not len(columns[-1].finite)
        if has_letters or source.unit_of(field) or (values < 0).any() or middle(values) > 180:
            continue
        is_told = _header_flips(columns[0], field) or _country_flips(source.country.upper(), option, field)
        kept = [replace(variant, prior=variant.prior - odds * is_told) for variant in variants]
        flipped = [replace(_flipped(one, field), prior=one.prior - odds * (not is_told)) for one in variants]
        if field == "longitude":
            flipped = [replace(one, is_west_on_trial=not is_told) for one in flipped]
        variants = kept + flipped
    return variants


def _header_flips(column: Column, field: str) -> bool:
    """Not where it names both directions, or says that this one is negative; and the s of "d m s" is no south."""
    header = column.header
    if field == "longitude":
        return header.has("w west* lonw* longw* oeste ouest nad") and not header.has("e east* neg* w_84")
    return header.has("s south* sur sul sud") and not header.has("n north* neg* m_s")


def _country_flips(country: str, option: Position, field: str) -> bool:
    """Not for the islands and Antarctic stations that such a country has on the other side."""
    longitude, latitude = middle(np.asarray(option.east)), middle(np.asarray(option.north))
    if field == "latitude":
        return country in _SOUTHERN.split()
    return country in _WESTERN.split() and latitude > -57 and longitude < (170 if latitude > 18 else 110)


def _flipped(option: Position, field: str) -> Position:
    unit = option.units.get("angle", 1)
    values = -getattr(option, field)
    if field == "longitude":
        option = replace(option, east=values, longitude=values)
    else:
        option = replace(option, north=values, latitude=values)
    if unit in PACKED_ANGLES:
        return replace(option, caveat=f"{field} seems to lack its minus sign, which a packed angle needs in the file")
    return replace(option, units=option.units | {field: -factor_of(unit, "angle")})
