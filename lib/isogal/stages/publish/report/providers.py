"""Our terrain correction and anomaly against the provider's own, where the source keeps them."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array
from isogal.stages.publish.station_values import column


def provider_differences(stations: pa.Table) -> Iterator[tuple[str, Array]]:
    """A title, and ours less the provider's at each station, in mGal."""
    theirs = column(stations, "provider_terrain_correction")
    bouguer = column(stations, "complete_bouguer_anomaly")
    if np.isfinite(theirs).any():
        yield "Terrain correction", column(stations, "terrain_correction") - theirs
        # Some providers count the water and the ice as terrain, and others do not.
        with_water = bouguer - column(stations, "simple_bouguer_anomaly")
        if (np.abs(with_water - column(stations, "terrain_correction")) > 1e-3).any():
            yield "Terrain correction with sea, lakes and ice", with_water - theirs
    theirs = column(stations, "provider_bouguer_anomaly")
    if np.isfinite(theirs).any():
        yield "Complete Bouguer anomaly", bouguer - theirs
