"""The smooth bodies whose attraction the optional terms need: reference topography, and Airy roots."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array, floats
from isogal.geopotential.isostasy import Airy
from isogal.physics.constants import DENSITY_ICE, DENSITY_LAKE, DENSITY_SEA, GRAVITATIONAL_CONSTANT, MGAL_PER_SI
from isogal.physics.gravity import cap_attraction
from isogal.project import Project
from isogal.project.models import Isostasy
from isogal.reduction.models.surfaces import Load, Smoothing, SmoothRelief
from isogal.terrain import Ground, Rock, TileStore, attraction, open_reliefs
from isogal.terrain.ground import Model
from isogal.terrain.model import terrain_of
from isogal.terrain.sampling import ScatteredPoints

# From 30 km down, less than a ten-thousandth of a shorter wave reaches sea level.
_ROOT_WAVELENGTH = 20_000.0


class Places(NamedTuple):
    longitude: Array
    latitude: Array
    physical_height: Array
    ellipsoidal_height: Array

    @classmethod
    def of(cls, table: pa.Table) -> "Places":
        return cls(*(floats(table, name) for name in cls._fields))

    def take(self, rows: Array) -> "Places":
        return Places(*(values[rows] for values in self))

    def raised(self, by: Array) -> "Places":
        return Places(self.longitude, self.latitude, self.physical_height + by, self.ellipsoidal_height + by)


class Reference(NamedTuple):
    """Smooth topography. The sea is a body of rock less water whose top is the sea floor, and so a deficit."""

    land: Rock
    sea: Rock | None


class Bodies:
    def __init__(self, project: Project, store: str) -> None:
        self.project, self.store, self.terrain = project, TileStore(store), terrain_of(project)
        self.density, self.radius = project.reduction.constant_density, project.reduction.radius
        self._integration = replace(self.terrain.integration, near_station="none", zones=())
        isostasy = project.isostasy or Isostasy()
        self.airy = Airy(isostasy.depth, isostasy.density_contrast)

    def height(self, places: Places) -> Array:
        """The height that the project reduces with."""
        return places.ellipsoidal_height if self.terrain.rock.ellipsoidal else places.physical_height

    def _smoothed(self, names: tuple[str, ...], wavelength: float, density: float, airy: Airy | None = None) -> Model:
        fluids = {"rock": 0.0, "sea": DENSITY_SEA, "lakes": DENSITY_LAKE, "ice": DENSITY_ICE}
        loads = tuple(
            Load(layer.reaching(self.radius), 1 if name == "rock" else -1, fluids[name])
            for name in names
            if (layer := getattr(self.terrain, name))
        )
        smoothing = Smoothing(loads, wavelength, density, self.density, self.terrain.rock.reaching(self.radius), airy)
        return Model(SmoothRelief.of(smoothing, self.store))

    def reference(self, wavelength: float, with_ice: bool = True, given: tuple[str, ...] = ()) -> Reference:
        """The project's masses down to this wavelength. `given` rasters replace the land where they have data."""
        terrain = self.terrain
        smoothed = self._smoothed(("rock", "lakes", "ice") if with_ice else ("rock", "lakes"), wavelength, self.density)
        reliefs = tuple(relief for path in given for relief in open_reliefs(path, frame=self.project.frame))
        # As its own bathymetry, a given surface ends at sea level, and the sea is not counted twice.
        ground = Ground((*map(Model, reliefs), smoothed), reliefs if terrain.sea else (), terrain.ground.geoid)
        floor = self._smoothed(("sea",), wavelength, self.density - DENSITY_SEA)
        return Reference(Rock(ground, terrain.rock.ellipsoidal), Rock(Ground((floor,))) if terrain.sea else None)

    def roots(self, names: tuple[str, ...] = ("rock", "sea", "lakes", "ice")) -> Rock:
        """The base of the crust that floats these layers."""
        return Rock(Ground((self._smoothed(names, _ROOT_WAVELENGTH, self.density, self.airy),)))

    def _pull(self, body: Rock, places: Places, height: Array, density: float) -> Array:
        return attraction(body, self.store, self._integration, *places[:2], height, density=density).total

    def reference_effect(self, reference: Reference, places: Places, harmonic: bool = True) -> tuple[Array, Array]:
        """The smooth counterparts of `mass_correction` and `bathymetric_correction`.

        A global model knows only the outer field. With `harmonic`, that is continued into the smooth masses too.
        """
        inside = 4 * np.pi * GRAVITATIONAL_CONSTANT * MGAL_PER_SI * harmonic
        points, height = ScatteredPoints(*places[:2]), places.physical_height
        land = self._pull(reference.land, places, self.height(places), self.density)
        land += inside * self.density * np.maximum(reference.land.ground.top(points) - height, 0)
        if not reference.sea:
            return land, 0 * np.abs(land)
        contrast = self.density - DENSITY_SEA
        above = np.maximum(reference.sea.ground.top(points) - height, 0) - np.maximum(-height, 0)
        return land, -self._pull(reference.sea, places, height, contrast) - inside * contrast * above

    def root_effect(self, roots: Rock, places: Places) -> Array:
        height, contrast = places.physical_height, self.airy.density_contrast
        level_crust = cap_attraction(places.latitude, height, -self.airy.depth, self.radius, contrast)
        return self._pull(roots, places, height, contrast) - level_crust
