"""Columns and flags that the assess stage gives."""

import pyarrow as pa

from isogal.columns.declaration import Column

QUALITY = (
    Column("cv_residual", "mGal", "Leave-one-out prediction less the observed Bouguer anomaly"),
    Column("interpolation_residual", "mGal", "The grid at the station less the observed Bouguer anomaly"),
    Column("used", "", "Whether the station enters the grid", pa.bool_()),
)

QUALITY_FLAGS: dict[str, str] = {}
