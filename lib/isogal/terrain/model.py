"""A project's layers and settings."""

from dataclasses import dataclass, replace
from typing import Any

from isogal.project import Project
from isogal.project.terrain import RasterEntry, Reduction
from isogal.terrain.attraction import Integration
from isogal.terrain.ground import Ground, ground_of
from isogal.terrain.layers import Ice, Lakes, Layer, Rock, Sea
from isogal.terrain.relief import Relief, open_densities, open_reliefs


@dataclass(frozen=True)
class Terrain:
    ground: Ground
    integration: Integration
    # The rock on the project's heights; and on the other kind, if the indirect effect is wanted.
    rock: Rock
    other_rock: Rock | None
    sea: Sea | None
    lakes: Lakes | None
    ice: Ice | None

    @property
    def layers(self) -> list[Layer]:
        return [layer for layer in (self.rock, self.other_rock, self.sea, self.lakes, self.ice) if layer]


def integration_of(settings: Reduction) -> Integration:
    fine = settings.accuracy == "fine"
    return Integration(settings.radius, settings.near_station, settings.near_radius, fine, settings.zones)


def density_of(settings: Reduction, frame: str) -> dict[str, Any]:
    """The keywords that give a layer its density raster."""
    if not isinstance(settings.density, str):
        return {}
    return {"densities": open_densities(settings.density, frame), "background_density": settings.background_density}


def _thicknesses(paths: tuple[str, ...], entry: RasterEntry, frame: str) -> list[Relief]:
    """Such rasters are masked outside the lake or glacier, so a gap means none, and the rim tapers to it."""
    return [replace(relief, gaps="zero") for relief in open_reliefs(paths, entry.crs, entry.variable, frame)]


def terrain_of(project: Project) -> Terrain:
    """Open the headers of the project's rasters."""
    settings, frame = project.reduction, project.frame
    ground = ground_of(project.dem, project.bathymetry, project.geoid, frame)
    density = density_of(settings, frame)
    lakes = [(relief, lake.level) for lake in project.lake for relief in _thicknesses(lake.depth, lake, frame)]
    ice = tuple(relief for entry in project.ice for relief in _thicknesses(entry.thickness, entry, frame))
    ellipsoidal = settings.heights == "ellipsoidal"
    return Terrain(
        ground=ground,
        integration=integration_of(settings),
        rock=Rock(ground, ellipsoidal, **density),
        other_rock=Rock(ground, not ellipsoidal, **density) if settings.indirect_effect else None,
        sea=Sea(ground, **density) if ground.bathymetry else None,
        lakes=Lakes(ground, *zip(*lakes, strict=True), **density) if lakes else None,
        ice=Ice(ground, ice, **density) if ice else None,
    )
