"""Choosing the one operation that takes a source's datum to the project's frame.

By default PROJ picks an operation for each point and falls back to a ballpark in silence. Here the candidates
are listed, one is chosen for the whole source, and it is kept as explicit pipelines.
"""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np
from pyproj import CRS, Transformer
from pyproj.crs import CoordinateOperation
from pyproj.exceptions import CRSError, ProjError
from pyproj.transformer import TransformerGroup

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.base.files import localize
from isogal.base.transformers import transformer
from isogal.datums.countries import is_foreign
from isogal.datums.systems import Area

# Most datums are tied only to these.
_HUBS = ("EPSG:4326", "EPSG:4258")
# In degrees. EPSG's boxes follow coasts and borders closely.
_AREA_MARGIN = 0.1
# A few stray coordinates must not decide for a whole source.
_STRAY_SHARE = 0.02
_UNKNOWN_ACCURACY = 500.0
# PROJ puts country and agency before the name under which a grid was first published.
_AGENCY = re.compile(r"^[a-z]+_[a-z]+_")
GRIDS = re.compile(r'(?<=grids=)("[^"]*"|\S+)')


@dataclass(frozen=True)
class Operation:
    """Pipelines to run in turn, from the source's geodetic system to the frame, each in its own axis order."""

    name: str
    steps: tuple[str, ...]
    # In metres.
    accuracy: float | None
    areas: tuple[Area, ...] = ()
    codes: tuple[str, ...] = ()
    # File names, as the pipelines have them, that PROJ cannot find.
    lacking: tuple[str, ...] = ()

    files: tuple[str, ...] = ()
    # The areas in EPSG's words.
    regions: tuple[str, ...] = ()

    def then(self, other: "Operation") -> "Operation":
        accuracy = None if self.accuracy is None or other.accuracy is None else round(self.accuracy + other.accuracy, 3)
        joined = {
            key: getattr(self, key) + getattr(other, key)
            for key in ("steps", "areas", "codes", "lacking", "files", "regions")
        }
        return Operation(" + ".join(name for name in (self.name, other.name) if name), accuracy=accuracy, **joined)

    def covers(self, longitude: Array, latitude: Array) -> Array:
        covered = np.ones(len(longitude), bool)
        for area in self.areas:
            covered &= area.holds(longitude, latitude, _AREA_MARGIN)
        return covered

    def foreign_region(self, country: str) -> str | None:
        """The area that it was made for, if that lies in other countries than this one."""
        return next((region for region in self.regions if is_foreign(region, country)), None)

    def with_files(self, locations: Sequence[str]) -> "Operation":
        """With the lacking grids taken from these files, where their names fit."""
        by_stem = {PurePath(location).stem.lower(): location for location in locations}
        stems = {name: PurePath(name).stem.lower() for name in self.lacking}
        found = {name: by_stem.get(stem, by_stem.get(_AGENCY.sub("", stem))) for name, stem in stems.items()}
        if not all(found.values()):
            return self
        steps = [GRIDS.sub(lambda grid: grid_option(found.get(grid[0]) or grid[0]), step) for step in self.steps]
        return replace(self, steps=tuple(steps), lacking=(), files=(*self.files, *map(str, found.values())))

    def run(self, first: Array, second: Array) -> tuple[Array, Array]:
        for step in self.steps:
            for location in self.files:
                step = step.replace(grid_option(location), grid_option(str(localize(location))))
            first, second = transformer(step).transform(first, second)
        return first, second


NO_SHIFT = Operation("", (), 0.0)


def grid_option(location: str) -> str:
    return '"' + location.strip('"').replace('"', '""') + '"'


def _operation(found: Transformer | CoordinateOperation) -> Operation:
    parts = [part for part in found.operations or () if part.type_name != "Conversion"]
    identities = [part.to_json_dict().get("id") for part in parts] or [found.to_json_dict().get("id")]
    codes = tuple(f"{re.sub(r'.*[(]|[)].*', '', code['authority'])}:{code['code']}" for code in identities if code)
    name = found.description if isinstance(found, Transformer) else found.name
    pipeline = found.definition if isinstance(found, Transformer) else found.to_proj4() or ""
    absent = [] if isinstance(found, Transformer) else [grid for grid in found.grids if not grid.available]
    lacking = tuple(GRIDS.findall(pipeline)) if absent else ()
    return Operation(
        " + ".join(part for part in name.split(" + ") if not part.startswith("axis order change")),
        (pipeline,),
        found.accuracy if found.accuracy >= 0 else None,
        (Area.of(found.area_of_use),),
        codes,
        lacking,
        regions=(found.area_of_use.name or "",) if found.area_of_use else (),
    )


def _direct(start: CRS, end: CRS) -> list[Operation]:
    if start == end:
        return [NO_SHIFT]
    with warnings.catch_warnings(action="ignore"):
        try:
            group = TransformerGroup(start, end, allow_ballpark=False)
        except (ProjError, IndexError):
            return []
    found = [*map(_operation, group.transformers), *map(_operation, group.unavailable_operations)]
    return [operation for operation in found if all(operation.steps) and "ballpark" not in operation.name.lower()]


def candidates(start: CRS, frame: CRS, through: str | None = None) -> list[Operation]:
    found = _direct(start, frame)
    for hub in map(CRS, filter(None, (*_HUBS, through))) if start != frame else ():
        if hub not in (start, frame):
            found += [first.then(second) for first in _direct(start, hub) for second in _direct(hub, frame)[:2]]
    return found


def _error(operation: Operation) -> float:
    return _UNKNOWN_ACCURACY if operation.accuracy is None else operation.accuracy


def _rank(operation: Operation) -> tuple[float, float]:
    """At equal accuracy the more local one wins, since a neighbour's box often reaches over the border."""
    return _error(operation), min((area.width * (area.north - area.south) for area in operation.areas), default=0)


def choose(found: Sequence[Operation], longitude: Array, latitude: Array, country: str = "") -> Operation | None:
    """The most accurate of the operations that cover the stations; None if none covers half of them.

    One that was made for other countries comes last: its box reaches over their borders, and its accuracy does not.
    """
    shares = [float(operation.covers(longitude, latitude).mean()) for operation in found]
    enough = max(max(shares, default=0) - _STRAY_SHARE, 0.5)
    covering = [operation for operation, share in zip(found, shares, strict=True) if share >= enough]
    at_home = [operation for operation in covering if not operation.foreign_region(country)]
    return min(at_home or covering, key=_rank, default=None)


def better_with_grid(
    chosen: Operation, found: Sequence[Operation], longitude: Array, latitude: Array, country: str
) -> str | None:
    """A note, if the operation stands in for one whose grid is missing."""
    best = choose([chosen, *(operation for operation in found if operation.lacking)], longitude, latitude, country)
    if best is None or not best.lacking or _error(best) >= _error(chosen):
        return None
    return (
        f"{chosen.name} ({chosen.accuracy} m) stands in for {best.name} ({best.accuracy} m), whose grid "
        f"{' and '.join(best.lacking)} is missing. Give that file in `datum_grids` to use it"
    )


def by_code(code: str, start: CRS, frame: CRS, longitude: Array, latitude: Array) -> Operation:
    """An operation of the EPSG register, forward or backward, joined to the source's datum and to the frame."""
    try:
        named = CoordinateOperation.from_authority(*code.upper().split(":"))
        about = named.to_json_dict()
        ends = [CRS.from_json_dict(about[key]).to_2d() for key in ("source_crs", "target_crs")]
    except (CRSError, KeyError):
        raise InputError(
            f"operation = {code!r} is no datum transformation that PROJ knows. Check the code, or leave the key out."
        ) from None
    forward = _operation(named)
    backward = replace(forward, name=f"Inverse of {forward.name}", steps=(_inverse(forward.steps[0]),))
    for operation, (first, last) in ((forward, ends), (backward, ends[::-1])):
        # Only an exact step, such as a change of prime meridian, may come before it.
        before = [step for step in _direct(start, first) if step.accuracy == 0]
        after = [step for step in candidates(last, frame) if not step.lacking] if before else []
        if after and all(operation.steps) and first.is_geographic and last.is_geographic:
            return before[0].then(operation).then(choose(after, longitude, latitude) or min(after, key=_error))
    raise InputError(
        f"operation = {code!r} is {named.name}, which does not lead from {start.name} to {frame.name}. "
        "Check `crs` and `operation`, or leave `operation` out."
    )


def _inverse(pipeline: str) -> str:
    steps = pipeline.split(" +step ")[1:] or [pipeline]
    turned = [step.removeprefix("+inv ") if step.startswith("+inv ") else f"+inv {step}" for step in reversed(steps)]
    return " +step ".join(["+proj=pipeline", *turned])
