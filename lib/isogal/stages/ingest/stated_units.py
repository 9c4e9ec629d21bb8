"""Finding a unit among the other words of a header, as in `Elevation (ft MSL)` or `g [10⁻⁵ m s⁻²]`."""

import math
import re
import unicodedata
from functools import lru_cache

from isogal.physics.units import FACTORS, PACKED_ANGLES, unit_named

# Stands for a unit with a multiplier that may go either way, as in "ft x 10".
UNCLEAR = "unclear"

_LONGEST_UNIT_IN_WORDS = 3
_SECOND = r"s(?:ec(?:ond)?s?)?"
# Applied in turn to lower-case text, so that each unit becomes words that `unit_named` knows.
_RESPELLINGS = (
    # Abbreviations such as "a.m.s.l." hold no metre.
    (r"\b(?:[^\W\d]\.){2,}(?:[^\W\d]\b)?", " "),
    # The numbers of a map zone and of the A10 gravimeter are no multipliers.
    (r"\b(?:zon[ea]|utm|fuseau|huso|a)[ -]10\b", " "),
    (r"\bmicro[ -]?", "u"),
    (r"\bnano[ -]?", "n"),
    (r"\bmilli[ -]?(?=gal)", "m"),
    (
        rf"(?<![a-z])([unc]?)m(?:et(?:er|re)s?)?[ .·*]*"
        rf"(?:/ ?{_SECOND} ?(?:(?:\^|\*\*)?2|/ ?{_SECOND})|{_SECOND}(?:\^|\*\*)?-2"
        rf"|per {_SECOND} (?:squared|per {_SECOND}))",
        r" \1m/s2 ",
    ),
    (r"\b([mu])[ .-]gal", r"\1gal"),
    (r"(mgals?|(?<!port)ugals?|feet)\b", r" \1"),
    (r"\b(elev(?:ation)?|el|height|hgt|ht|alt(?:itude)?|depth|h|z)ft\b", r"\1 ft"),
    (r"\b(?:pieds|pies|pés|piedi)\b", "ft"),
    (r"\b(?:mètres?|metros?|metri|metern)\b", "m"),
    (r"\bgravity units?\b", "gu"),
    # In German, Grad is the degree. A foot is also the base of a pillar.
    (r"\bgrads?\b|\bfoot of\b|\bat (?:the )?foot\b", " "),
    (r"\btenths? (?:of (?:an? )?)?", "0.1 "),
    (r"\bhundredths? (?:of (?:an? )?)?", "0.01 "),
    (r"(?<![\w.])1/1(0+)(?!\d)", lambda found: f" 1e-{len(found[1])} "),
    (r"(?<![\w.])0?[.,](0*)1(?!\d)", lambda found: f" 1e-{len(found[1]) + 1} "),
    (r"(?<![\d.])(?:10 ?(?:\^|\*\*)? ?|1e)-0?(\d)(?!\d)", r" 1e-\1 "),
)
# How good or how fine the values are, with the word after the number: "±0.1 m", "to the nearest 0.01 ft".
_TOLERANCE = re.compile(
    r"(?:±|\+/?[-−]|(?<![a-z])(?:nearest|to|within|accuracy|precision|resolution|genauigkeit)(?: of)?)"
    r"[ _:=]*[\d.,]*\d[ _]*([^\W\d_]*)",
    re.IGNORECASE,
)
_WORD = re.compile(r"1e-\d|[unc]?m/s2|[^\W_]+|°")
_MULTIPLIER = re.compile(r"x?10{1,4}x?|1e-\d")


def _words(text: str) -> list[str]:
    text = unicodedata.normalize("NFKC", text).replace("_", " ").replace("−", "-")
    text = re.sub(r"(?<=[A-Za-z][a-z])(?=[A-Z])(?!Gal)", " ", text).casefold().replace("μ", "u")
    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text)
    return _WORD.findall(text)


def _unit_of(words: list[str], quantity: str) -> str | float | None:
    if quantity == "angle" and words in (["rad"], ["radian"], ["radians"]):
        return math.degrees(1)
    # "height_m (m)" is not in millimetres.
    is_letters = len(words) > 1 and all(len(word) == 1 for word in words)
    return None if is_letters else unit_named("".join(words), quantity)


def _scaled(unit: str | float, scale: float, quantity: str) -> str | float:
    factor = (FACTORS[quantity][unit] if isinstance(unit, str) else unit) * scale
    return next((name for name, known in FACTORS[quantity].items() if math.isclose(known, factor)), factor)


@lru_cache(maxsize=4096)
def units_in(text: str, quantity: str) -> tuple[str | float, ...]:
    """The different units of a quantity that a text names: each by our name, as a factor, or as UNCLEAR."""
    if found := _units_of_words(_words(_TOLERANCE.sub(" ", text)), quantity):
        return found
    # Values to ±1 cm may be in metres or in centimetres.
    hinted = _units_of_words(_words(" , ".join(_TOLERANCE.findall(text))), quantity)
    return hinted if all(FACTORS[quantity].get(str(unit)) == 1 for unit in hinted) else (UNCLEAR,)


def _units_of_words(words: list[str], quantity: str) -> tuple[str | float, ...]:
    found: list[str | float] = []
    start = 0
    while start < len(words):
        stops = range(min(start + _LONGEST_UNIT_IN_WORDS, len(words)), start, -1)
        runs = ((_unit_of(words[start:stop], quantity), stop) for stop in stops)
        unit, stop = next(((unit, stop) for unit, stop in runs if unit), (None, start + 1))
        before = words[start - 1] if start else ""
        after = [word for word in words[stop : stop + 2] if word != "x"][:1]
        # A multiplier that another unit follows belongs to that one.
        if stop + 1 < len(words) and any(unit_named(words[stop + 1], other) for other in FACTORS):
            after = []
        # "ddmmss" heads unpacked angles too.
        if unit is None or unit in PACKED_ANGLES:
            pass
        elif before.startswith("1e-"):
            found.append(_scaled(unit, float(before), quantity))
        else:
            found.append(UNCLEAR if any(map(_MULTIPLIER.fullmatch, (before, *after))) else unit)
        start = stop
    # Two spellings of one size, as in "mGal (1e-5 m/s2)", are one unit.
    return tuple({FACTORS[quantity].get(str(unit), unit): unit for unit in found}.values())
