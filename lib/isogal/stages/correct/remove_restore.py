"""What remove-restore takes from a surface free-air anomaly, worked out from a corrected table's columns."""

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array, floats
from isogal.physics.anomalies import topographic_effect
from isogal.physics.atmosphere import dma_correction
from isogal.physics.gravity import atmospheric_correction
from isogal.project.optional_methods import RemoveRestore
from isogal.stages.correct.station_ground import height_in_air


def _atmosphere(table: pa.Table, settings: RemoveRestore) -> Array:
    height = height_in_air(table)
    if settings.atmosphere == "none":
        return np.zeros(len(table))
    return dma_correction(height) if settings.atmosphere == "dma" else atmospheric_correction(height)


def surface_anomaly(table: pa.Table) -> Array:
    """Gravity less normal gravity, without the atmospheric correction. Fill-in is treated as a station is."""
    air = atmospheric_correction(height_in_air(table))
    return floats(table, "free_air_anomaly") - air


def removed_signal(table: pa.Table, settings: RemoveRestore, reduction: str) -> Array:
    """What a reduction subtracts from the surface anomaly, in mGal, at stations or at grid nodes."""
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
    names = ("mass_correction", "bathymetric_correction", "lake_correction")
    return topographic_effect(*(floats(table, name) for name in names))
