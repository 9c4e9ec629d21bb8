"""Units as raster files spell them."""

import re
import unicodedata
from collections.abc import Mapping

from isogal.physics.units import FACTORS, unit_named

# To kg/m³ and mm a year.
DENSITY_UNITS = {"kg/m3": 1.0, "g/cm3": 1000.0, "t/m3": 1000.0}
RATE_UNITS = {"mm/yr": 1.0, "cm/yr": 10.0, "m/yr": 1000.0}

_UNSTATED = {"", "-", "1", "none", "unknown", "unspecified", "undefined", "n/a", "z", "user_z_unit"}
# As in "metres above sea level", "m a.s.l." and "ft (NAVD88)".
_DATUM = re.compile(r"[\s_,]+(above|below|relative|positive|a\.?m?\.?s\.?l|msl|navd|ngvd|egm)(?![a-z]).*|\s*\(.*\)$")
_RATE = re.compile(r"(.+?)(?:\s*/\s*|[\s_]per[\s_])(?:a|y|yr|year|annum)|(.+?)[\s.*]*(?:a|y|yr|year)\^?-1")
_DENSITY = re.compile(r"(kg|g|t)(?:/(c?m)3|(c?m)-3|/(cc))")


def is_stated(unit: str) -> bool:
    return unit.strip().lower() not in _UNSTATED


def factor_of(unit: str, units: Mapping[str, float]) -> float | None:
    """The factor of the one of `units` that this text spells, or None."""
    text = unicodedata.normalize("NFKC", unit).lower().replace("−", "-").strip()
    names = [unit_named(_DATUM.sub("", text), quantity) for quantity in FACTORS]
    if rate := _RATE.fullmatch(text):
        names.append(f"{unit_named(rate[1] or rate[2], 'height')}/yr")
    if density := _DENSITY.fullmatch(re.sub(r"[\s.*^]", "", text)):
        names.append(f"{density[1]}/{density[2] or density[3] or 'cm'}3")
    return next((units[name] for name in names if name and name in units), None)
