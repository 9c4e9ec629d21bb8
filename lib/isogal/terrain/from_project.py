"""A project's layers and settings."""

from dataclasses import dataclass, replace
from typing import Any

from isogal.project import Project
from isogal.project.terrain import RasterEntry, Reduction
from isogal.rasters import open_entries, open_raster, roles
from isogal.terrain.attraction import NEAR_RADIUS, IntegrationSettings
from isogal.terrain.height_raster import HeightRaster, height_rasters
from isogal.terrain.layers import Ice, Lakes, Layer, Rock, Sea
from isogal.terrain.opening import open_topography
from isogal.terrain.topography import Topography


@dataclass(frozen=True)
class Terrain:
    topography: Topography
    integration: IntegrationSettings
    # The rock on the project's heights; and on the other kind, if the indirect effect is wanted.
    rock: Rock
    other_rock: Rock | None
    sea: Sea | None
    lakes: Lakes | None
    ice: Ice | None

    @property
    def layers(self) -> list[Layer]:
        return [layer for layer in (self.rock, self.other_rock, self.sea, self.lakes, self.ice) if layer]


def integration_of(settings: Reduction) -> IntegrationSettings:
    fine = settings.accuracy == "fine"
    near_radius = settings.near_radius or NEAR_RADIUS
    if settings.near_station or settings.near_radius:
        return IntegrationSettings(settings.radius, settings.near_station or "shift", near_radius, fine, settings.zones)
    return IntegrationSettings(settings.radius, "auto", near_radius, fine, settings.zones)


def density_of(settings: Reduction, frame: str) -> dict[str, Any]:
    """The keywords that give a layer its density raster."""
    if isinstance(settings.density, int | float):
        return {}
    densities = height_rasters(open_entries(roles.DENSITY, [settings.density], frame))
    return {"densities": densities, "background_density": settings.background_density}


def _thicknesses(role: roles.Role, paths: tuple[str, ...], entry: RasterEntry, frame: str) -> list[HeightRaster]:
    """Such rasters are masked outside the lake or glacier, so a gap means none, and the rim tapers to it."""
    return [replace(raster, gaps="zero") for raster in height_rasters(open_raster(role, paths, entry, frame))]


def topography_of(project: Project) -> Topography:
    """The project's DEMs, bathymetry and geoid."""
    return open_topography(project.dem, project.bathymetry, project.geoid, project.frame)


def terrain_of(project: Project) -> Terrain:
    """Open the project's rasters."""
    settings = project.reduction
    frame = project.frame
    topography = topography_of(project)
    density = density_of(settings, frame)
    lakes = [
        (raster, lake.level)
        for lake in project.lake
        for raster in _thicknesses(roles.LAKE_DEPTH, lake.depth, lake, frame)
    ]
    ice = tuple(
        raster for entry in project.ice for raster in _thicknesses(roles.ICE_THICKNESS, entry.thickness, entry, frame)
    )
    ellipsoidal = settings.heights == "ellipsoidal"
    return Terrain(
        topography=topography,
        integration=integration_of(settings),
        rock=Rock(topography, ellipsoidal, **density),
        other_rock=Rock(topography, not ellipsoidal, **density) if settings.indirect_effect else None,
        sea=Sea(topography, **density) if topography.bathymetry else None,
        lakes=Lakes(topography, *zip(*lakes, strict=True), **density) if lakes else None,
        ice=Ice(topography, ice, **density) if ice else None,
    )
