"""The anomaly that remove-restore interpolates."""

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array, floats
from isogal.project.optional_methods import RemoveRestore
from isogal.stages.correct.remove_restore import removed_signal, surface_anomaly


def reduced_anomaly(stations: pa.Table, settings: RemoveRestore, reduction: str) -> Array:
    """The assessed stations' anomaly as remove-restore interpolates it: levelled, and brought to the surface."""

    def added(name: str) -> Array:
        return np.nan_to_num(floats(stations, name)) if name in stations.column_names else np.zeros(len(stations))

    # The residual terrain anomaly has already lost the model, and with it the model's change with height.
    continuation = added("continuation") - (reduction == "rtm") * added("downward_continuation")
    return (
        surface_anomaly(stations)
        - removed_signal(stations, settings, reduction)
        + continuation
        + added("levelling_correction")
    )
