"""The project's reduction settings and its terrain rasters."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from isogal.physics.constants import DENSITY_ROCK, STANDARD_RADIUS
from isogal.project.lengths import Distance, suspect_below
from isogal.project.section import Location, Locations, Section

Heights = Literal["physical", "ellipsoidal"]
# The bounds refuse g/cm³.
Density = Annotated[float, Field(ge=500, le=6000)]


class Reduction(Section):
    """`[reduction]`: how stations become anomalies."""

    heights: Heights = "ellipsoidal"
    """The heights that normal gravity and the mass correction use."""
    density: Density | Location = DENSITY_ROCK
    """Rock density in kg/m³, or the path of a raster of it."""
    background_density: Density = DENSITY_ROCK
    """Density where the density raster has no data, in kg/m³."""
    radius: Annotated[Distance, suspect_below(1000)] = Field(STANDARD_RADIUS, ge=100, le=1_000_000)
    """Outer edge of the corrections, in metres along the ellipsoid."""
    near_station: Literal["shift", "blend", "none"] = "shift"
    """How the DEM near a land station is moved so that it passes through the station."""
    near_radius: Annotated[Distance, suspect_below(10)] = Field(250.0, gt=0, le=10_000)
    """How far that move reaches, in metres."""
    accuracy: Literal["default", "fine"] = "default"
    """`fine` sums about four times as many cells."""
    indirect_effect: bool = False
    """Also reduce with the other heights, and store the difference."""
    zones: tuple[Distance, ...] = ()
    """Distances in metres at which to split the terrain correction, such as `[250, 5240, 28800]`."""

    @model_validator(mode="after")
    def _zones_rise(self) -> Self:
        if any(inner >= outer for inner, outer in pairwise((0, *self.zones, self.radius))):
            raise ValueError("zones must rise, and lie between 0 and radius")
        return self

    @property
    def constant_density(self) -> float:
        """The density, or the background density where there is a raster."""
        return self.background_density if isinstance(self.density, str) else self.density


class RasterEntry(Section):
    crs: str | None = None
    """Coordinate system, for a file that states none or a wrong one."""
    variable: str | None = None
    """The variable to read from a netCDF file that has several."""


class Dem(RasterEntry):
    """`[[dem]]`: a terrain model. List the finest first."""

    path: Locations
    """Files or globs. Adjacent files join into one surface."""
    heights: Heights = "physical"
    """What its heights are measured from."""
    reach: Annotated[Distance, suspect_below(200)] | None = Field(None, gt=0)
    """Not used further than this from a station, in metres."""
    missing: Literal["sea-level"] | None = None
    """For a land-only grid: its gaps are at height 0."""
    unit: Literal["m", "ft", "us-ft", "dm", "cm", "km"] | None = None
    """Unit of its heights, where the file states none. Otherwise the file's, or metres."""


class Bathymetry(RasterEntry):
    """`[[bathymetry]]`: the sea floor, in metres and negative below sea level. List the finest first."""

    path: Locations
    """Files or globs."""


class Lake(RasterEntry):
    """`[[lake]]`: a lake, which the DEM shows as rock."""

    depth: Locations
    """Raster of depth in metres, positive down."""
    level: Distance
    """Physical height of the water surface, in metres."""


class Ice(RasterEntry):
    """`[[ice]]`: glaciers, whose top is the DEM."""

    thickness: Locations
    """Raster of ice thickness in metres."""
