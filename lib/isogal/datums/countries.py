"""Which countries the description of an EPSG area names."""

import re
from functools import cache
from importlib.resources import files

# Where EPSG's name differs from that of the time zone database.
_EPSG_NAMES = {
    "BA": "Bosnia and Herzegovina",
    "CD": "Democratic Republic of the Congo",
    "CI": "Côte d'Ivoire",
    "CZ": "Czechia",
    "GB": "United Kingdom",
    "KP": "North Korea",
    "KR": "South Korea",
    "LA": "Lao",
    "RU": "Russian Federation",
    "SY": "Syrian Arab Republic",
    "TR": "Türkiye",
    "UK": "United Kingdom",
}


@cache
def _patterns() -> dict[str, re.Pattern[str]]:
    """By ISO 3166 code."""
    rows = files("tzdata").joinpath("zoneinfo/iso3166.tab").read_text(encoding="utf-8").splitlines()
    names = {code: {name} for code, name in _EPSG_NAMES.items()}
    for code, name in (row.split("\t")[:2] for row in rows if "\t" in row and not row.startswith("#")):
        names.setdefault(code, set()).add(name.partition(" (")[0].replace("&", "and"))
    return {
        code: re.compile(rf"(?<!New )(?<!Gulf of )(?<!Northern )\b({'|'.join(map(re.escape, sorted(spellings)))})\b")
        for code, spellings in names.items()
    }


@cache
def is_foreign(area: str, country: str) -> bool:
    """Whether an area names other countries and not this one. False for a code that is not ISO's, such as XX."""
    own = _patterns().get(country.upper())
    return own is not None and not own.search(area) and any(other.search(area) for other in _patterns().values())
