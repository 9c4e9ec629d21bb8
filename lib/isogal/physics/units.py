"""The one table of units, for station files, rasters and the project file."""

import unicodedata

PACKED_ANGLES = ("DDMM.mm", "DDMMSS.ss", "DD.MMSS")

# To mGal, metres and degrees.
FACTORS: dict[str, dict[str, float]] = {
    "gravity": {"mGal": 1, "Gal": 1e3, "µGal": 1e-3, "µm/s²": 0.1, "gu": 0.1, "nm/s²": 1e-4, "m/s²": 1e5},
    "height": {"m": 1, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "km": 1e3, "ft": 0.3048, "us-ft": 1200 / 3937},
    "angle": {"deg": 1, "gon": 0.9, "arcmin": 1 / 60, "arcsec": 1 / 3600, **dict.fromkeys(PACKED_ANGLES, 1)},
}

_SPELLINGS = {
    "mGal": "mgals milligal milligals",
    "Gal": "gals cm/s2",
    "µGal": "microgal microgals",
    "µm/s²": "ums-2",
    "nm/s²": "nms-2",
    "m/s²": "ms-2",
    "m": "metre metres meter meters",
    "dm": "decimetre decimetres decimeter decimeters",
    "cm": "centimetre centimetres centimeter centimeters",
    "mm": "millimetre millimetres millimeter millimeters",
    "km": "kilometre kilometres kilometer kilometers",
    "ft": "foot feet internationalfoot",
    "us-ft": "ftus usft ussurveyfoot ussurveyfeet footus",
    "deg": "degree degrees °",
    "gon": "grad grads",
    "DDMM.mm": "ddmm dddmm.mm ddmm.mmm",
    "DDMMSS.ss": "ddmmss ddmmss.s",
}


def _plain(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).casefold()
    return text.replace("μ", "u").replace("−", "-").replace("^", "").replace(" ", "").replace("_", "")


def spellings(unit: str) -> list[str]:
    """The ways to write one of our units, in lower case and without spaces."""
    return [_plain(unit), *_SPELLINGS.get(unit, "").split()]


def unit_named(text: str, quantity: str) -> str | None:
    """Our spelling of a unit of this quantity, or None if the text is none."""
    plain = _plain(text)
    known = (unit for unit in FACTORS[quantity] if plain in spellings(unit))
    return next(known, None)
