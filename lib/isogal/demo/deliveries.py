"""How each synthetic provider delivers its stations, and the project file that describes it."""

import json
from dataclasses import dataclass
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from pyproj import CRS, Transformer

from isogal.base.arrays import Array
from isogal.demo.sizes import Size


@dataclass(frozen=True)
class Delivery:
    name: str
    crs: str
    operation: str | None = None
    # For the id, the two coordinates, the height (a ship's depth) and gravity.
    headers: tuple[str, ...] = ("station_id", "easting", "northing", "physical_height", "gravity")
    separator: str = ","
    sigma: float = 0.1
    potsdam: bool = False
    marine: bool = False

    @property
    def fields(self) -> tuple[str, ...]:
        position = ("longitude", "latitude") if self.crs == "EPSG:4258" else ("easting", "northing")
        return "station_id", *position, "water_depth" if self.marine else "physical_height", "gravity"


_GERMAN = ("Nr", "Rechtswert", "Hochwert", "H", "g")
DELIVERIES = {
    "AT": Delivery("austria", "EPSG:31287", "EPSG:1619", _GERMAN, ";"),
    "CH": Delivery("switzerland", "EPSG:21781", "EPSG:1646", ("Punkt", "Y", "X", "H", "g")),
    "CZ": Delivery("czechia", "EPSG:5514", "EPSG:1622"),
    "DE": Delivery("germany", "EPSG:25832", None, _GERMAN, ";"),
    "FR": Delivery("france", "EPSG:2154", None, ("Numero", "X", "Y", "Altitude", "g"), ";"),
    "HR": Delivery("croatia", "EPSG:3765", sigma=0.2),
    "HU": Delivery("hungary", "EPSG:23700", "EPSG:1449"),
    "IT": Delivery("italy", "EPSG:6875", None, ("Stazione", "Est", "Nord", "Quota", "g"), sigma=0.2, potsdam=True),
    "SI": Delivery("slovenia", "EPSG:3912", "EPSG:3916", ("Tocka", "y", "x", "H", "g"), "\t"),
    "SK": Delivery("slovakia", "EPSG:5514", "EPSG:4827"),
    # XZ is the code in use for international waters.
    "XZ": Delivery("ship", "EPSG:4258", None, ("fix", "lon", "lat", "depth", "g"), sigma=0.5, marine=True),
}
_POTSDAM_EXCESS = 14.0


def _national(delivery: Delivery, longitude: Array, latitude: Array) -> tuple[Array, Array]:
    """Straight from PROJ, so that the demo tests isogal's way back."""
    if delivery.operation:
        shift = Transformer.from_pipeline(delivery.operation)
        latitude, longitude = shift.transform(latitude, longitude, direction="INVERSE")
    crs = CRS(delivery.crs)
    return Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True).transform(longitude, latitude)


def write_header(file: BinaryIO, delivery: Delivery) -> None:
    file.write(f"{delivery.separator.join(delivery.headers)}\n".encode())


def write_rows(
    file: BinaryIO, delivery: Delivery, names: pa.Array, position: tuple[Array, Array], height: Array, gravity: Array
) -> None:
    """`position` is in ETRS89 and `gravity` on the absolute datum."""
    x, y = _national(delivery, *position)
    places = 7 if delivery.fields[1] == "longitude" else 2
    numbers = [(x, places), (y, places), (height, 2), (gravity + _POTSDAM_EXCESS * delivery.potsdam, 3)]
    texts = [pa.array(values).cast(pa.decimal128(18, digits)).cast(pa.string()) for values, digits in numbers]
    if delivery.separator == ";":
        texts = [pc.replace_substring(text, ".", ",") for text in texts]
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=delivery.separator, quoting_style="none")
    pyarrow.csv.write_csv(pa.table([names, *texts], names=delivery.headers), file, options)


def write_damaged_row(file: BinaryIO, delivery: Delivery, number: int) -> None:
    cells = [f"damaged-{number}", "", "", "812", "illegible"]
    file.write(f"{delivery.separator.join(cells)}\n".encode())


def project_text(size: Size, stations_folder: str) -> str:
    sources = []
    for country in size.stations:
        delivery = DELIVERIES[country]
        keys = {
            "name": delivery.name,
            "country": country,
            "path": f"{stations_folder}/{delivery.name}.csv",
            "crs": delivery.crs,
            "operation": delivery.operation,
            "gravity_datum": "Potsdam" if delivery.potsdam else None,
            "kind": "marine" if delivery.marine else None,
            "sigma": delivery.sigma,
        }
        lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items() if value]
        pairs = zip(delivery.fields, delivery.headers, strict=True)
        if renamed := [f'{field} = "{header}"' for field, header in pairs if field != header]:
            lines.append(f"columns = {{ {', '.join(renamed)} }}")
        sources.append("\n".join(["[[source]]", *lines, ""]))
    return f"""\
# Written by `isogal demo`. The terrain, the geoid and every station are synthetic.
name = "Synthetic Alps"
frame = "EPSG:4258"
geoid = ["terrain/geoid.tif"]

[[dem]]
path = "terrain/dem/*.tif"

[[dem]]
path = "terrain/relief.tif"

[[bathymetry]]
path = "terrain/relief.tif"

{chr(10).join(sources)}
[grid]
spacing = "{size.grid_spacing}"
region = {list(size.region)}
"""
