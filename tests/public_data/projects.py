"""Small projects on the mirror's synthetic terrain."""

import numpy as np

from isogal.physics.gravity import normal_gravity
from tests.public_data.mirror import hills

GLO_30 = '[[dem]]\npath = "public:copernicus-30"\n'
STACK = """
[[dem]]
path = "public:copernicus-30"
reach = "2 km"

[[dem]]
path = "public:etopo-2022"

[[bathymetry]]
path = "public:etopo-2022"
"""


def write_stations(path, places):
    longitude, latitude = np.transpose(places).astype(float)
    height = hills(longitude, latitude)
    gravity = normal_gravity(latitude, height) + 0.11 * height + 5 * np.sin(20 * longitude)
    rows = np.column_stack([longitude, latitude, height, gravity])
    np.savetxt(path, rows, "%.6f", ",", header="longitude,latitude,physical_height,gravity", comments="")


def write_project(folder, terrain, top="", radius=5000, **countries):
    """Each keyword is a country with the longitudes and latitudes of its stations."""
    text = f'name = "public"\n{top}\n[reduction]\nheights = "physical"\nradius = {radius}\n{terrain}\n'
    for country, places in countries.items():
        write_stations(folder / f"{country}.csv", places)
        text += f'[[source]]\nname = "{country}"\ncountry = "{country}"\npath = "{country}.csv"\ncrs = "EPSG:4326"\n'
    (folder / "project.toml").write_text(text)
    return folder / "project.toml"


def files_in(folder):
    return sorted(path.name for path in folder.rglob("*") if path.is_file())
