"""Every pair of columns that can be the positions, scored by whether it looks like a survey."""

import math
from collections.abc import Iterator

from isogal.datums.systems import System, parse_crs
from isogal.project.source import COORDINATE_PAIRS, Source
from isogal.stages.ingest.headers import ColumnMap
from isogal.tools.propose.axes import LIMITS, angle_axes, likeliest, survey_score
from isogal.tools.propose.map_coordinates import map_options, with_twin
from isogal.tools.propose.options import Position
from isogal.tools.propose.signs import with_signs
from isogal.tools.propose.table import Table

_MOST_PAIRS = 12
_ABSENT = -11.0


def position_options(table: Table, source: Source, fixed: ColumnMap) -> list[Position]:
    """The likeliest pairs, each also with a flipped sign where it has none; and last the absence of positions."""
    crs = source.crs or table.reader.crs
    system = System.of(parse_crs(crs, "crs")) if crs else None
    given = {field: fixed[field] for pair in COORDINATE_PAIRS for field in pair if field in fixed}
    # A file's own coordinate system is that of its geometry, and says nothing of other columns.
    wants_degrees = system.geographic if system else not given or bool(given.keys() & set(LIMITS))
    wants_map = not system.geographic if system else not given.keys() & set(LIMITS)
    options = list(_geographic(table, source, given)) if wants_degrees else []
    if wants_map:
        maps = sorted(map_options(table, source, given, system), key=lambda option: -option.prior)
        options = [with_twin(option, maps[:1]) if option.prior > -8 else option for option in options] + maps
    options = sorted(options, key=lambda option: -option.prior)[:_MOST_PAIRS]
    if not table.reader.placed.keys() & given.keys():
        options = [variant for option in options for variant in with_signs(option, table, source)]
    return [*options, Position(prior=_ABSENT, caveat="no two columns look like the positions of a survey")]


def _geographic(table: Table, source: Source, given: ColumnMap) -> Iterator[Position]:
    longitudes, latitudes = (
        likeliest(list(angle_axes(table, field, source, given.get(field, ())))) for field in ("longitude", "latitude")
    )
    for east in longitudes:
        for north in (axis for axis in latitudes if axis.form == east.form):
            if set(east.indices) & set(north.indices):
                continue
            headers = east.columns[0].header, north.columns[0].header
            is_named = bool(given) or (headers[0].role, headers[1].role) == ("longitude", "latitude")
            shape = survey_score(east, north, abs(math.cos(math.radians(north.median))))
            prior = east.prior + north.prior + (min(shape, 0) / 2 + max(shape, 0) if is_named else shape)
            prior -= 6 * (headers[0].datum != headers[1].datum) + 2 * (north.extent > 25) + 2 * (east.extent > 70)
            # Any small numbers lie in the sea off Africa, and so do packed minutes that are read as seconds.
            prior -= 8 * (abs(east.median) < 4 and abs(north.median) < 2)
            # Of two datums in one file, the one that needs no shift is the better.
            prior -= 0.5 * (headers[0].datum not in (None, "EPSG:4326"))
            implied = east.implied_decimals
            keys = {"crs": headers[0].datum, "implied_decimals": implied and {"angle": implied}}
            is_swapped = headers[0].role == "latitude" or headers[1].role == "longitude"
            yield Position(
                columns={"longitude": east.indices, "latitude": north.indices},
                prior=prior,
                is_named=is_named,
                units={"angle": east.unit} if east.unit else {},
                keys={key: value for key, value in keys.items() if value},
                caveat="gravity fits only if the headers of longitude and latitude are swapped" if is_swapped else None,
                east=east.values,
                north=north.values,
                longitude=east.values,
                latitude=north.values,
                step=max(east.step, north.step),
            )
