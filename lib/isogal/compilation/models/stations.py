"""What these steps share about a table of stations."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from isogal.base.arrays import Array, floats
from isogal.project.models import RemoveRestore
from isogal.reduction.models.removal import removed, surface_anomaly


def in_use(stations: pa.Table) -> Array:
    """The rows that enter the grid; before the assessment, all that have a Bouguer anomaly."""
    if "used" in stations.column_names:
        return pc.fill_null(stations["used"], False).to_numpy(zero_copy_only=False)
    return np.isfinite(floats(stations, "complete_bouguer_anomaly"))


def reduced_anomaly(stations: pa.Table, settings: RemoveRestore, reduction: str) -> Array:
    """The assessed stations' anomaly as remove-restore interpolates it: levelled, and brought to the surface."""

    def added(name: str) -> Array:
        return np.nan_to_num(floats(stations, name)) if name in stations.column_names else np.zeros(len(stations))

    # The residual terrain anomaly has already lost the model, and with it the model's change with height.
    continuation = added("continuation") - (reduction == "rtm") * added("downward_continuation")
    return (
        surface_anomaly(stations)
        - removed(stations, settings, reduction)
        + continuation
        + added("levelling_correction")
    )


def statistics(values: Array) -> dict[str, float]:
    # Sorted, so that the order of the rows leaves no trace in the sums.
    values = np.sort(values)
    figures = {"mean": values.mean(), "std": values.std(), "rms": np.sqrt(np.mean(values**2))}
    figures |= {"min": values[0], "max": values[-1]}
    return {"count": len(values)} | {name: float(figure) for name, figure in figures.items()}
