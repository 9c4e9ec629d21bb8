"""The smoothed terrain whose attraction the optional columns need: reference topography, and Airy roots."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array, floats, nan_where_nan
from isogal.physics.constants import DENSITY_ICE, DENSITY_LAKE, DENSITY_SEA, GRAVITATIONAL_CONSTANT, MGAL_PER_SI
from isogal.physics.gravity import cap_attraction, interior_term
from isogal.physics.isostasy import Airy
from isogal.project import Project
from isogal.project.optional_methods import Isostasy
from isogal.project.terrain import Raster
from isogal.rasters import open_entries, roles
from isogal.stages.correct.smoothed_dem import Load, SmoothedDem, Smoothing
from isogal.terrain import Rock, TileStore, Topography, attraction, height_rasters
from isogal.terrain.from_project import terrain_of
from isogal.terrain.sampling import ScatteredPoints
from isogal.terrain.topography import DemEntry

# From 30 km down, less than a ten-thousandth of a shorter wave reaches sea level.
_ROOT_WAVELENGTH = 20_000.0


class StationCoordinates(NamedTuple):
    longitude: Array
    latitude: Array
    physical_height: Array
    ellipsoidal_height: Array

    @classmethod
    def of(cls, table: pa.Table) -> "StationCoordinates":
        return cls(*(floats(table, name) for name in cls._fields))

    def take(self, rows: Array) -> "StationCoordinates":
        return StationCoordinates(*(values[rows] for values in self))

    def raised(self, by: Array) -> "StationCoordinates":
        return StationCoordinates(
            self.longitude, self.latitude, self.physical_height + by, self.ellipsoidal_height + by
        )


class ReferenceTopography(NamedTuple):
    """Smooth topography. The sea is a body of rock less water whose top is the sea floor, and so a deficit."""

    land: Rock
    sea: Rock | None


class SmoothedTerrain:
    def __init__(self, project: Project, store: str) -> None:
        self.project = project
        self.store = TileStore(store)
        self.terrain = terrain_of(project)
        self.density = project.reduction.constant_density
        self.radius = project.reduction.radius
        self._integration = replace(self.terrain.integration, near_station="none", zones=())
        isostasy = project.isostasy or Isostasy()
        self.airy = Airy(isostasy.depth, isostasy.density_contrast)

    def height(self, places: StationCoordinates) -> Array:
        """The height that the project reduces with."""
        return places.ellipsoidal_height if self.terrain.rock.ellipsoidal else places.physical_height

    def _smoothed(
        self, names: tuple[str, ...], wavelength: float, density: float, airy: Airy | None = None
    ) -> DemEntry:
        fluids = {"rock": 0.0, "sea": DENSITY_SEA, "lakes": DENSITY_LAKE, "ice": DENSITY_ICE}
        loads = tuple(
            Load(layer.reaching(self.radius), 1 if name == "rock" else -1, fluids[name])
            for name in names
            if (layer := getattr(self.terrain, name))
        )
        smoothing = Smoothing(loads, wavelength, density, self.density, self.terrain.rock.reaching(self.radius), airy)
        return DemEntry(SmoothedDem.of(smoothing, self.store))

    def reference(
        self, wavelength: float, with_ice: bool = True, given: tuple[str | Raster, ...] = ()
    ) -> ReferenceTopography:
        """The project's masses down to this wavelength. `given` rasters replace the land where they have data."""
        terrain = self.terrain
        land = self._smoothed(("rock", "lakes", "ice") if with_ice else ("rock", "lakes"), wavelength, self.density)
        rasters = height_rasters(open_entries(roles.HEIGHTS, given, self.project.frame))
        # As its own bathymetry, a given surface ends at sea level, and the sea is not counted twice.
        topography = Topography(
            (*map(DemEntry, rasters), land), rasters if terrain.sea else (), terrain.topography.geoid
        )
        floor = self._smoothed(("sea",), wavelength, self.density - DENSITY_SEA)
        return ReferenceTopography(
            Rock(topography, terrain.rock.ellipsoidal), Rock(Topography((floor,))) if terrain.sea else None
        )

    def roots(self, names: tuple[str, ...] = ("rock", "sea", "lakes", "ice")) -> Rock:
        """The base of the crust that floats these layers."""
        return Rock(Topography((self._smoothed(names, _ROOT_WAVELENGTH, self.density, self.airy),)))

    def _attraction(self, body: Rock, places: StationCoordinates, height: Array, density: float) -> Array:
        return attraction(body, self.store, self._integration, *places[:2], height, density=density).total

    def reference_effect(
        self, reference: ReferenceTopography, places: StationCoordinates, harmonic: bool = True
    ) -> tuple[Array, Array]:
        """The smooth counterparts of `mass_correction` and `bathymetric_correction`.

        With `harmonic`, the outer field is continued into the smooth masses, as a global model's is.
        The land has the same term below height 0 as `mass_correction`, so that it cancels in the residual terrain.
        """
        inside = 4 * np.pi * GRAVITATIONAL_CONSTANT * MGAL_PER_SI * harmonic
        points = ScatteredPoints(*places[:2])
        height = places.physical_height
        land = self._attraction(reference.land, places, self.height(places), self.density)
        land += interior_term(self.height(places), self.density)
        land += inside * self.density * np.maximum(reference.land.topography.top(points) - height, 0)
        if not reference.sea:
            return land, nan_where_nan(0.0, land)
        contrast = self.density - DENSITY_SEA
        above = np.maximum(reference.sea.topography.top(points) - height, 0) - np.maximum(-height, 0)
        return land, -self._attraction(reference.sea, places, height, contrast) - inside * contrast * above

    def root_effect(self, roots: Rock, places: StationCoordinates) -> Array:
        height = places.physical_height
        contrast = self.airy.density_contrast
        level_crust = cap_attraction(places.latitude, height, -self.airy.depth, self.radius, contrast)
        return self._attraction(roots, places, height, contrast) - level_crust
