"""The stations against the global model."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from isogal.base.arrays import Array, equals, floats
from isogal.base.progress import log
from isogal.base.statistics import Statistics, statistics
from isogal.stages.assess.usage import in_use


class ModelResiduals(Statistics):
    source: str


def terrestrial_less_model(stations: pa.Table) -> Array:
    """In mGal, for each station. NaN for those that are not used, and for fill-in."""
    difference = floats(stations, "complete_bouguer_anomaly") - floats(stations, "model_bouguer_anomaly")
    return np.where(in_use(stations) & ~equals(stations, "kind", "model"), difference, np.nan)


def compare_with_model(stations: pa.Table) -> list[ModelResiduals]:
    """One entry for each source that the model covers."""
    difference = terrestrial_less_model(stations)
    entries: list[ModelResiduals] = []
    for source in sorted(pc.unique(stations["source"].filter(np.isfinite(difference))).to_pylist()):
        row = statistics(difference[equals(stations, "source", source)])
        log.info(
            "terrestrial minus model, %s: mean %.2f, standard deviation %.2f mGal", source, row["mean"], row["std"]
        )
        entries.append({**row, "source": source})
    return entries
