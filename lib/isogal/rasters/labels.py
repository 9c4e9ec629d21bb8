"""What a raster's unit, names and attributes say of the direction and the datum of its values."""

import re
from collections.abc import Mapping

from isogal.rasters.file import Meaning

_POSITIVE_DOWN = r"positive\W+down"
_DOWN_IN_UNIT = re.compile(rf"{_POSITIVE_DOWN}|\bbelow\b|\(depth\)")
_ELLIPSOID_IN_UNIT = re.compile(r"(above|relative to|\().*ellipsoid")
# From the start of a name, whose later words may tell what it was made from.
_ELLIPSOID_IN_NAME = re.compile(
    r"(\w+ )?(ellipsoid(al)? (height|elevation)|(height|elevation)s? above (\S+ ){0,3}ellipsoid)"
)


def _words(label: object) -> str:
    return str(label).lower().replace("_", " ").strip()


def unit_counts_down(unit: str | None) -> bool:
    return bool(_DOWN_IN_UNIT.search(_words(unit)))


def unit_is_ellipsoidal(unit: str | None) -> bool:
    return bool(_ELLIPSOID_IN_UNIT.search(_words(unit)))


def meaning_of(attributes: Mapping[str, object], description: str = "") -> Meaning:
    """From the CF attributes of a variable or a band, and the band's description."""
    standard_name = str(attributes.get("standard_name", ""))
    names = [_words(name) for name in (standard_name, attributes.get("long_name", ""), description)]
    # Outside the standard names, "depth" often labels values that are negative at sea.
    down = "depth_below" in standard_name or any(re.search(_POSITIVE_DOWN, name) for name in names)
    positive = _words(attributes.get("positive", "")) or ("down" if down else None)
    return Meaning(description or standard_name, positive, any(map(_ELLIPSOID_IN_NAME.match, names)))
