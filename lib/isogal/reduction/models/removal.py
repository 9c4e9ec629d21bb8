"""What remove-restore takes from a surface free-air anomaly, worked out from a corrected table's columns."""

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array, floats
from isogal.geopotential.atmosphere import dma_correction
from isogal.physics.gravity import atmospheric_correction
from isogal.project.models import RemoveRestore


def _atmosphere(table: pa.Table, settings: RemoveRestore) -> Array:
    height = floats(table, "physical_height")
    if settings.atmosphere == "none":
        return np.zeros(len(table))
    return dma_correction(height) if settings.atmosphere == "dma" else atmospheric_correction(height)


def surface_anomaly(table: pa.Table) -> Array:
    """Gravity less normal gravity, with the pull of the air left in. A model's points get that pull back."""
    air = atmospheric_correction(floats(table, "physical_height"))
    return floats(table, "free_air_anomaly") - air


def removed(table: pa.Table, settings: RemoveRestore, reduction: str) -> Array:
    """The surface anomaly less this is the reduced anomaly. It needs no gravity, so it serves at grid nodes too."""
    if reduction == "free-air":
        return -_atmosphere(table, settings)
    if reduction == "simple-bouguer":
        return floats(table, "mass_correction") + floats(table, "terrain_correction") - _atmosphere(table, settings)
    if reduction == "rtm":
        masses = floats(table, "rtm_model_anomaly") + floats(table, "rtm_effect")
    else:
        masses = rock_and_water(table)
    ice = np.nan_to_num(floats(table, "ice_compensation")) - floats(table, "ice_correction")
    return masses + ice - _atmosphere(table, settings)


def rock_and_water(table: pa.Table) -> Array:
    water = floats(table, "bathymetric_correction") + floats(table, "lake_correction")
    return floats(table, "mass_correction") - water
