"""A global model in a project's terms: its anomalies on the project's heights, and with the project's terrain."""

import numpy as np

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.geopotential.field import GravityField, load_field
from isogal.geopotential.gfc import header_number, read_header
from isogal.geopotential.gridded import GriddedModel, open_gridded
from isogal.physics.gravity import normal_gravity
from isogal.potential_field.spherical_low_pass import shortest_wavelength
from isogal.project.optional_methods import GlobalModel
from isogal.stages.correct.reference_topography import SmoothedTerrain, StationCoordinates
from isogal.terrain.sampling import ScatteredPoints

# Roots 30 km down cancel half the attraction of a wave of this length, and more of longer ones.
_COMPENSATED_WAVELENGTH = 300_000.0


class GlobalModelAnomalies:
    """Only headers are read until it is used."""

    def __init__(self, settings: GlobalModel, smoothed: SmoothedTerrain) -> None:
        self.settings = settings
        self._smoothed_terrain = smoothed
        path = settings.path
        self.grid = open_gridded(settings, smoothed.project.frame)
        if self.grid and not smoothed.project.geoid:
            raise InputError(f"{path}: is a grid at a height above the ellipsoid, which needs a geoid. Add `geoid`.")
        highest = self.grid.degree if self.grid else header_number(read_header(path), "max_degree", 2, 10_800, path)
        if (settings.max_degree or 0) > highest:
            raise InputError(f"{path}: ends at degree {highest:.0f}, below the project's max_degree. Lower that.")
        self.wavelength = shortest_wavelength(settings.max_degree or int(highest))
        self.reference = smoothed.reference(self.wavelength)

    @property
    def _field(self) -> GravityField:
        settings = self.settings
        return load_field(settings.path, settings.max_degree, settings.tide_system, settings.epoch)

    def free_air_anomaly(self, places: StationCoordinates) -> Array:
        """The model's gravity less normal gravity, in mGal. Both count the air as below, so no correction is due."""
        if self.grid:
            return self._from_grid(self.grid, places)
        longitude, latitude, physical, ellipsoidal = places
        if (unknown := np.isnan(ellipsoidal)).any():
            ellipsoidal = ellipsoidal.copy()
            ellipsoidal[unknown] = physical[unknown] + self._field.height_anomaly(*places.take(unknown)[:3])
        return self._field.gravity(longitude, latitude, ellipsoidal) - self._normal_gravity(places)

    def _from_grid(self, grid: GriddedModel, places: StationCoordinates) -> Array:
        """The grid's anomaly, moved to each place's height by the attraction of the uncompensated relief."""
        smoothed = self._smoothed_terrain
        geoid = ScatteredPoints(*places[:2]).first(smoothed.terrain.topography.geoid)
        level = StationCoordinates(*places[:2], grid.height - geoid, np.full(len(geoid), grid.height))
        broad = smoothed.reference(max(self.wavelength, _COMPENSATED_WAVELENGTH))

        def relief(at: StationCoordinates) -> Array:
            return self.topography(at) - np.subtract(*smoothed.reference_effect(broad, at))

        return grid.gravity(*places[:2]) - self._normal_gravity(level) + relief(places) - relief(level)

    def bouguer_anomaly(self, places: StationCoordinates) -> Array:
        return self.free_air_anomaly(places) - self.topography(places)

    def topography(self, places: StationCoordinates) -> Array:
        """The attraction of the project's rock, water and ice at the model's resolution."""
        mass, sea = self._smoothed_terrain.reference_effect(self.reference, places)
        return mass - sea

    def _normal_gravity(self, places: StationCoordinates) -> Array:
        return normal_gravity(places.latitude, self._smoothed_terrain.height(places))
