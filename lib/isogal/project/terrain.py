"""The project's reduction settings and its terrain rasters."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from isogal.physics.constants import DENSITY_ROCK, STANDARD_RADIUS
from isogal.project.lengths import Distance, suspect_below
from isogal.project.section import Location, Locations, Section

Heights = Literal["physical", "ellipsoidal"]
# The bounds refuse g/cm³.
Density = Annotated[float, Field(ge=500, le=6000)]


class RasterEntry(Section):
    crs: str | None = None
    """Coordinate system, for a file that states none or a wrong one."""
    unit: str | None = None
    """Unit of its values, for a file that states none or a wrong one, such as `ft`, `g/cm3` or `m/yr`."""
    band: Annotated[int, Field(ge=1)] | str | None = None
    """The number, from 1, or the name of the band to read from a file that has several."""
    variable: str | None = None
    """The variable to read from a netCDF file that has several."""
    positive: Literal["up", "down"] | None = None
    """Which way its values count, for a file that does not say so and differs from the usual."""


class Raster(RasterEntry):
    """`{ path = … }`: stands for the path of a raster that needs more keys."""

    path: Locations
    """Files or globs. Adjacent files join into one surface."""


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


# One raster or a list of them, each a path or a table.
Rasters = Annotated[tuple[Location | Raster, ...], BeforeValidator(_listed)]


def paths_of(rasters: Iterable[str | Raster]) -> list[str]:
    return [path for raster in rasters for path in ((raster,) if isinstance(raster, str) else raster.path)]


class Reduction(Section):
    """`[reduction]`: how stations become anomalies."""

    heights: Heights = "ellipsoidal"
    """The heights that normal gravity and the mass correction use."""
    density: Density | Location | Raster = DENSITY_ROCK
    """Rock density in kg/m³, or a raster of it: a path, or a table with `path`."""
    background_density: Density = DENSITY_ROCK
    """Density where the density raster has no data, in kg/m³."""
    radius: Annotated[Distance, suspect_below(1000)] = Field(STANDARD_RADIUS, ge=100, le=1_000_000)
    """Outer edge of the corrections, in metres along the ellipsoid."""
    near_station: Literal["shift", "blend", "none"] | None = None
    """How the DEM near a station is moved to pass through it. With neither this nor `near_radius` set, a DEM with
    pixels up to 250 m is shifted, and a coarser one is blended over one pixel."""
    near_radius: Annotated[Distance, suspect_below(10)] | None = Field(None, gt=0, le=10_000)
    """How far that move reaches, in metres. Default: 250 if `near_station` is set."""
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
        return self.density if isinstance(self.density, int | float) else self.background_density


class Dem(RasterEntry):
    """`[[dem]]`: a terrain model. List the finest first."""

    path: Locations
    """Files or globs. Adjacent files join into one surface."""
    heights: Heights | None = None
    """What its heights are measured from. Default: what the file says, or else `physical`."""
    reach: Annotated[Distance, suspect_below(200)] | None = Field(None, gt=0)
    """Not used further than this from a station, in metres."""
    missing: Literal["sea-level"] | None = None
    """For a land-only grid: its gaps are at height 0, except small voids and gaps that lie inland."""
    sea_floor: bool | None = None
    """Whether it shows the sea floor. If not, it is dry wherever it is clearly below 0. Default: told from its data."""


class Bathymetry(RasterEntry):
    """`[[bathymetry]]`: the sea floor, in metres and negative below sea level. List the finest first."""

    path: Locations
    """Files or globs."""
    land_mask: Location | Raster | None = None
    """Raster that is not 0 where the ground is dry, although it lies below sea level."""
    sea_mask: Location | Raster | None = None
    """Raster that is 0 on dry ground and not 0 at sea. Where it has data, it overrules all other evidence."""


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
