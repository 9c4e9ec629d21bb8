"""One way to read a file's positions, its heights or its gravity.

Scores are natural logarithms of odds: 3 more is twenty times likelier. They were set by judgement, and then tried on
the synthetic deliveries of tests/tools/propose/ and on the Clear Lake, Southern Africa and New Mexico files.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from isogal.base.arrays import Array
from isogal.physics.units import FACTORS
from isogal.tools.propose.table import Column, Table

NAMED = 6.0
MISNAMED = -7.0
# For a unit other than the one that the file states.
CONTRADICTED = -9.0
# The lead that a reading needs over every different one, or else the user is asked.
MARGIN = 3.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Option:
    # The columns of each field, from 0. None at all stands for "the file does not hold this".
    columns: dict[str, tuple[int, ...]] = field(default_factory=dict)
    # What its headers and the look of its values say, before any physics.
    prior: float
    is_named: bool = False
    # Entries of `units`, and other keys of the source, that it needs.
    units: dict[str, str | float] = field(default_factory=dict)
    keys: dict[str, Any] = field(default_factory=dict)
    # Why only the user can choose it, however well it scores.
    caveat: str | None = None

    @property
    def indices(self) -> set[int]:
        return {index for parts in self.columns.values() for index in parts}


@dataclass(frozen=True, eq=False, kw_only=True)
class Position(Option):
    # As the file has them: in degrees, or in map units.
    east: Array | None = None
    north: Array | None = None
    # In degrees. None for map coordinates in an unknown system.
    longitude: Array | None = None
    latitude: Array | None = None
    # For those: the latitudes that they would have in UTM, north or south of the equator.
    latitudes_in_utm: tuple[Array, ...] = ()
    # Whether its longitudes are read as westward though nothing says so.
    is_west_on_trial: bool = False
    # The last written digit, in the unit of `east`.
    step: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Height(Option):
    metres: Array
    # Whether only physics speaks for its unit.
    unit_is_guessed: bool = False
    is_in_feet: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Gravity(Option):
    milligal: Array | None = None

    @property
    def is_observed(self) -> bool:
        return "gravity" in self.columns


def header_score(table: Table, column: Column, scores: Mapping[str, float]) -> float:
    """`scores` has the roles that suit the field. A header that says nothing scores 0."""
    role = column.header.role
    score = 0.0 if role is None else scores.get(role, MISNAMED)
    return score + 2 * math.log(column.filled) - 5 * table.in_second_table(column)


def factor_of(unit: str | float, quantity: str) -> float:
    return FACTORS[quantity][unit] if isinstance(unit, str) else unit
