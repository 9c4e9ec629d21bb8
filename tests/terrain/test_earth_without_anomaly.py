"""On an Earth that is the reference Earth and its topography alone, the complete Bouguer anomaly is 0.

Gravity comes from Boule's normal gravity and from polar quadrature, and from no code of isogal.
"""

import os
from typing import NamedTuple

import boule
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import isogal
from isogal.project import Project
from tests.terrain import reference
from tests.terrain.raster_files import FORMATS, METRES, TILINGS, Shipping, ship

RADIUS = 4000
ROCK, WATER = 2670, 1030
# Set ISOGAL_EXAMPLES for a longer hunt.
EXAMPLES = int(os.environ.get("ISOGAL_EXAMPLES", "20"))


class Earth(NamedTuple):
    centre: tuple[float, float]
    # "land" with no bathymetry, "sea", or a dry basin with what shows that it is dry.
    setting: str
    kind: str
    # Of the ground or the sea floor, and of the geoid, at the centre.
    ground: float
    geoid: float

    def _plane(self, longitude, latitude, level, east, north):
        across = ((longitude - self.centre[0] + 180) % 360 - 180) * np.cos(np.radians(self.centre[1]))
        return level + 111e3 * (east * across + north * (latitude - self.centre[1]))

    def ground_at(self, longitude, latitude):
        slope = min(abs(self.ground) / 40e3, 0.06)
        return self._plane(longitude, latitude, self.ground, slope, -0.7 * slope)

    def geoid_at(self, longitude, latitude):
        return self._plane(longitude, latitude, self.geoid, -1e-4, 2e-4)

    def station_height(self, longitude, latitude):
        ground = self.ground_at(longitude, latitude)
        return {"marine": 0.0, "airborne": max(ground, 0) + 600}.get(self.kind, ground)

    def gravity(self, longitude, latitude, ellipsoidal):
        physical = self.station_height(longitude, latitude)
        height = physical + ellipsoidal * self.geoid_at(longitude, latitude)

        def rock(x, y, distance):
            return (self.setting != "sea") * self.ground_at(x, y) + ellipsoidal * self.geoid_at(x, y), 0.0, ROCK

        def water(x, y, distance):
            return 0.0, self.ground_at(x, y), WATER - ROCK

        quadrature = {"radius": RADIUS, "azimuths": 24, "growth": 1.3}
        masses = reference.attraction((longitude, latitude, height), rock, **quadrature)
        if self.setting == "sea":
            masses += reference.attraction((longitude, latitude, physical), water, **quadrature)
        # Within the reference Earth, the shell above the station no longer attracts it.
        shell = 4 * np.pi * reference.MGAL * ROCK * min(height, 0)
        in_air = 0 if self.kind == "seafloor" else physical
        return normal_gravity(latitude, height) + shell + masses - (0.874 - 9.9e-5 * in_air + 3.56e-9 * in_air**2)


def normal_gravity(latitude, height):
    """Under the ellipsoid, continued as in free air by its series in height."""
    outside = float(boule.GRS80.normal_gravity((0, latitude, max(height, 0))))
    depth = max(-height, 0)
    return outside + (0.3087691 - 0.0004398 * np.sin(np.radians(latitude)) ** 2) * depth + 7.2125e-8 * depth**2


@st.composite
def earths(draw):
    longitude = draw(st.sampled_from([180.0, -179.99, 0.0, 0.01, -71.3, 138.7]))
    latitude = draw(st.sampled_from([50.0, 80.0, 0.004, -33.4, -60.0, -78.0]))
    setting = draw(st.sampled_from(["land", "sea", "sea", "basin by station", "basin by key", "basin by mask"]))
    grounds = {"land": [-390, -25, 12, 800, 3500], "sea": [-15, -200, -4000]}.get(setting, [-6, -90, -390])
    kinds = {"sea": ["marine", "seafloor", "airborne"], "basin by station": ["land"]}.get(setting, ["land", "airborne"])
    geoid = draw(st.sampled_from([-100, -20, 48]))
    return Earth((longitude, latitude), setting, draw(st.sampled_from(kinds)), draw(st.sampled_from(grounds)), geoid)


def shippings(spacings, voids=(None,)):
    return st.builds(
        Shipping,
        format=st.sampled_from(FORMATS),
        tiling=st.sampled_from(TILINGS),
        spacing=st.sampled_from(spacings),
        unit=st.sampled_from(list(METRES)),
        packed=st.booleans(),
        down=st.booleans(),
        coordinates=st.sampled_from(["signed", "positive", "projected"]),
        void=st.sampled_from(voids),
    )


@settings(max_examples=EXAMPLES)
@given(
    earth=earths(),
    heights=st.sampled_from(["physical", "ellipsoidal"]),
    column=st.sampled_from(["physical_height", "ellipsoidal_height"]),
    dem_rule=st.sampled_from(["plain", "ellipsoidal", "sea-level", "over a coarse DEM"]),
    relief=shippings([120, 450, 1100], (None, -9999, -32768)),
    geoid=shippings([2500]),
)
def test_the_anomaly_is_0(tmp_path_factory, earth, heights, column, dem_rule, relief, geoid):
    folder = tmp_path_factory.mktemp("earth")

    def raster(name, function, shipping):
        return ship(folder, name, function, earth.centre, 1.3 * RADIUS, shipping)

    dems = [raster("relief", earth.ground_at, relief)]
    bathymetry = [] if earth.setting == "land" else [dict(dems[0])]
    if dem_rule == "ellipsoidal" and earth.setting != "sea":
        raised = raster("raised", lambda *place: earth.ground_at(*place) + earth.geoid_at(*place), relief)
        dems = [raised | {"heights": "ellipsoidal"}]
    elif dem_rule == "sea-level" and earth.setting == "land":
        dems[0]["missing"] = "sea-level"
    elif dem_rule == "over a coarse DEM" and earth.setting == "land":
        dems.append(raster("coarse", lambda longitude, _: 0 * longitude + 2000, Shipping(spacing=11e3)))
    if earth.setting == "basin by key":
        dems[0]["sea_floor"] = False
    elif earth.setting == "basin by mask":
        bathymetry[0]["land_mask"] = raster("mask", lambda longitude, _: 0 * longitude + 255, Shipping())

    lines = [f"longitude,latitude,{column},gravity"]
    for east, north in ((0, 0), (-0.3, 0.4), (700, 600)):
        latitude = earth.centre[1] + north / 111e3
        longitude = (earth.centre[0] + east / 111e3 / np.cos(np.radians(latitude)) + 180) % 360 - 180
        height = earth.station_height(longitude, latitude)
        height += earth.geoid_at(longitude, latitude) if column == "ellipsoidal_height" else 0
        gravity = earth.gravity(longitude, latitude, heights == "ellipsoidal")
        lines.append(f"{longitude:.9f},{latitude:.9f},{height:.4f},{gravity:.4f}")
    (folder / "stations.csv").write_text("\n".join(lines))
    source = {"name": "s", "country": "XX", "path": folder / "stations.csv", "crs": "EPSG:4326", "kind": earth.kind}
    keys = {"dem": dems, "bathymetry": bathymetry, "geoid": [raster("geoid", earth.geoid_at, geoid)]}
    keys |= {"name": "earth", "source": [source], "reduction": {"heights": heights, "radius": RADIUS}}

    stations = isogal.reduce(Project.model_validate(keys))
    assert stations["complete_bouguer_anomaly"].to_pylist() == approx([0, 0, 0], abs=0.03)
    assert {flag for flags in stations["flags"].to_pylist() for flag in flags} <= {"filled_void"}
