"""Synthetic deliveries in many layouts, and the verdict on what is proposed for one."""

from dataclasses import dataclass

import boule
import numpy as np
from pyproj import Transformer

from isogal.base.arrays import floats
from isogal.project.source import Source
from isogal.stages.ingest.delivery import open_delivery
from isogal.tools.propose import propose

ROLES = "id latitude longitude easting northing height ellipsoidal gravity normal free_air bouguer terrain count time"
# The last three languages are not in the vocabulary.
LANGUAGES = [
    "Station,Latitude,Longitude,Easting,Northing,Elevation,Ellipsoid height,Observed gravity,Theoretical gravity,"
    "Free air anomaly,Bouguer anomaly,Terrain correction,Occupations,Time",
    "STN,LAT,LONG,X,Y,ELEV,H_ELL,GOBS,GTHEO,FAA,SBA,TC,NOBS,HOUR",
    "Punkt,Breite,Länge,Rechtswert,Hochwert,Höhe,ell. Höhe,Schwere,Normalschwere,Freiluftanomalie,Bougueranomalie,"
    "Geländekorrektur,Anzahl,Zeit",
    "Point,Latitude,Longitude,X,Y,Altitude,Hauteur ellipsoïdale,Pesanteur,Pesanteur normale,Anomalie air libre,"
    "Anomalie de Bouguer,Correction de terrain,Mesures,Heure",
    "Estación,Latitud,Longitud,Este,Norte,Cota,Altura elipsoidal,Gravedad,Gravedad teórica,Aire libre,Bouguer,"
    "Corrección topográfica,Lecturas,Hora",
    "Пункт,Широта,Долгота,Y,X,Высота,Эллипсоидальная,Сила тяжести,Нормальное,Фая,Буге,Поправка,Число,Время",
    "Kituo,Latitudo,Longitudo,Mashariki,Kaskazini,Kimo,Duaradufu,Mvuto,Kawaida,Hewa,Hitilafu,Ardhi,Idadi,Saa",
    "Stöð,Breidd,Lengd,Austur,Norður,Hæð,Sporvala,Þyngd,Staðal,Frávik,Leiðrétt,Landslag,Fjöldi,Tími",
    "Gorsaf,Lledred,Hydred,Dwyrain,Gogledd,Uchder,Elipsoid,Disgyrchiant,Safonol,Aer,Anghysondeb,Tir,Nifer,Amser",
]
GRAVITY_UNITS = {"mGal": (1, 2), "µGal": (1e3, 0), "gu": (10, 1), "Gal": (1e-3, 6), "m/s²": (1e-5, 8)}
HEIGHT_UNITS = {"m": (1, 2), "ft": (1 / 0.3048, 1), "dm": (10, 0), "cm": (100, 0)}


@dataclass
class Delivery:
    text: str
    # By group: the keys that read it rightly. By field: the true values.
    keys: dict[str, dict]
    truth: dict[str, np.ndarray]


def _field(random, east, north, waves=40):
    """A random surface of unit variance, with more power at long wavelengths. Coordinates are in survey widths."""
    frequency = np.exp(random.uniform(np.log(2), np.log(120), waves))
    bearing, phase = random.uniform(0, 2 * np.pi, (2, waves))
    along = np.outer(east, np.cos(bearing)) + np.outer(north, np.sin(bearing))
    return np.sqrt(2) * np.cos(along * frequency + phase) @ (1 / frequency) / np.linalg.norm(1 / frequency)


def survey(random):
    """Longitude, latitude, height, gravity and the Bouguer anomaly of a scatter or a profile."""
    count = int(np.exp(random.uniform(np.log(10), np.log(200))))
    width = np.exp(random.uniform(np.log(0.03), np.log(4)))
    east, north = random.uniform(-0.5, 0.5, (2, count))
    if random.random() < 0.2:
        east = np.sort(east)
        north = east * random.uniform(-2, 2) + north / 30
    latitude = random.uniform(-55, 70) + width * north
    longitude = random.uniform(-170, 170) + width * east / np.cos(np.radians(latitude.mean()))
    base = random.exponential(500)
    relief = np.exp(random.uniform(np.log(8), np.log(400)))
    height = np.abs(base + relief * _field(random, east, north)) + 1
    geology = 12 * width**0.6 * random.lognormal(0, 0.5) * _field(random, east, north) + random.normal(0, 0.1, count)
    bouguer = random.normal(0, 25) - random.uniform(0.06, 0.11) * height.mean() + geology
    free_air = bouguer + 0.0419 * random.uniform(2.1, 2.8) * height
    return longitude, latitude, height, free_air + _normal(latitude, height), bouguer


def _normal(latitude, height):
    return boule.GRS80.normal_gravity((None, latitude, height + 0 * latitude))


def _packed(degrees, form):
    sign, size = np.sign(degrees), np.abs(degrees)
    whole, seconds = np.divmod(np.round(size * 3600, 1), 3600)
    if form == "DDMM.mm":
        return [f"{value:.3f}" for value in sign * (100 * whole + seconds / 60)]
    packed = sign * (1e4 * whole + 100 * (seconds // 60) + seconds % 60)
    return [f"{value:.1f}" for value in packed] if form == "DDMMSS.ss" else [f"{value / 1e4:.5f}" for value in packed]


def _text(values, decimals):
    return [f"{value:.{decimals}f}" for value in values]


def _distractors(random, truth, bouguer, scale, decimals):
    latitude, height, gravity = truth["latitude"], truth["physical_height"], truth["gravity"]
    count = len(height)
    minutes = 480 + np.cumsum(random.integers(1, 9, count)) % 600
    clock = [f"{minute // 60:02}:{minute % 60:02}:00" for minute in minutes]
    normal = _normal(latitude, height * (random.random() < 0.3))
    return {
        "id": [f"{'P' * (count % 2)}{number + 101}" for number in range(count)],
        "normal": _text(normal * scale, decimals),
        "free_air": _text(gravity - _normal(latitude, height), 2),
        "bouguer": _text(bouguer, 2),
        "terrain": _text(random.gamma(2, height.std() / 100, count), 2),
        "count": _text(random.integers(1, 7, count), 0),
        "time": clock if random.random() < 0.5 else _text(minutes / 60, 3),
    }


def delivery(seed):
    random = np.random.default_rng(seed)
    longitude, latitude, height, gravity, bouguer = survey(random)
    truth = {"longitude": longitude, "latitude": latitude, "physical_height": height, "gravity": gravity}
    names = dict(zip(ROLES.split(), LANGUAGES[random.integers(len(LANGUAGES))].split(","), strict=True))
    has_header = random.random() < 0.75
    gravity_unit = random.choice(list(GRAVITY_UNITS), p=[0.6, 0.1, 0.14, 0.08, 0.08]).item()
    height_unit = random.choice(list(HEIGHT_UNITS), p=[0.7, 0.18, 0.08, 0.04]).item()
    constant = random.choice([0, 900_000, 980_000], p=[0.88, 0.08, 0.04]).item() if gravity_unit == "mGal" else 0
    form = random.choice(["deg", "DDMM.mm", "DDMMSS.ss", "DD.MMSS", "map"], p=[0.73, 0.04, 0.05, 0.03, 0.15]).item()
    scale, decimals = GRAVITY_UNITS[gravity_unit]
    cells = _distractors(random, truth, bouguer, scale, decimals)
    cells = {role: column for role, column in cells.items() if random.random() < (0.8 if role == "id" else 0.45)}
    cells["gravity"] = _text((gravity - constant) * scale, decimals)
    cells["height"] = _text(height * HEIGHT_UNITS[height_unit][0], HEIGHT_UNITS[height_unit][1])
    pair = ("easting", "northing") if form == "map" else ("longitude", "latitude")
    if form == "map" or random.random() < 0.15:
        zone = (32601 if latitude.mean() > 0 else 32701) + int(longitude.mean() + 180) // 6
        truth["easting"], truth["northing"] = Transformer.from_crs(4326, zone).transform(latitude, longitude)
        cells |= {role: _text(truth[role], 1) for role in ("easting", "northing")}
    if form != "map":
        digits = random.integers(4, 8)
        cells |= {role: _text(truth[role], digits) if form == "deg" else _packed(truth[role], form) for role in pair}
    for role, unit in (("gravity", gravity_unit), ("height", height_unit)):
        if random.random() < 0.35:
            names[role] += f" ({unit})"
    order = random.permutation(list(cells)).tolist()
    separator, mark = [(",", "."), (";", ","), ("\t", ".")][random.integers(3)]
    rows = [[cell.replace(".", mark) for cell in row] for row in zip(*(cells[role] for role in order), strict=True)]
    lines = [[names[role] for role in order]] * has_header + rows
    place = {role: number for number, role in enumerate(order, 1)}
    keys = {
        "position": {
            "columns": {role: place[role] for role in pair},
            "units": {} if form in ("deg", "map") else {"angle": form},
        },
        "height": {"columns": {"physical_height": place["height"]}, "units": {"height": height_unit}},
        "gravity": {"columns": {"gravity": place["gravity"]}, "units": {"gravity": gravity_unit}},
    }
    keys["gravity"]["gravity_constant"] = constant
    return Delivery("".join(separator.join(line) + "\n" for line in lines), keys, truth)


def verdict(made, path):
    """Right, open or wrong, by the values that the reader gives. What is left open is filled in rightly."""
    path.write_text(made.text, encoding="utf-8")
    proposal = propose(str(path))
    keys = proposal.keys
    for choice in proposal.choices:
        for key, value in made.keys[choice.subject].items():
            keys = keys | {key: keys.get(key, {}) | value if isinstance(value, dict) else value}
    _, table = open_delivery(Source.model_validate(keys))
    pair = ("longitude", "latitude") if table["latitude"].null_count == 0 else ("easting", "northing")
    tolerances = dict.fromkeys(pair, 1e-4 if "latitude" in pair else 0.1) | {"physical_height": 0.06, "gravity": 0.01}
    for name, tolerance in tolerances.items():
        if not np.allclose(floats(table, name), made.truth.get(name, np.nan), rtol=0, atol=tolerance):
            return "wrong"
    return "open" if proposal.choices else "right"
