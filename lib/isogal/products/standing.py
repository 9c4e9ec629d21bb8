"""Which stations the products show as used, and which as doubtful."""

import pyarrow as pa
import pyarrow.compute as pc

from isogal.base.arrays import Array, has_flag
from isogal.columns.quality import EXCLUDING_FLAGS

# The others set a station aside by the project's choice.
FAULTS = tuple(word for word in EXCLUDING_FLAGS if word not in ("thinned", "validation"))


def used(stations: pa.Table) -> Array:
    return pc.fill_null(stations["used"], False).to_numpy(zero_copy_only=False)


def doubtful(stations: pa.Table) -> Array:
    return ~used(stations) & has_flag(stations, *FAULTS)
