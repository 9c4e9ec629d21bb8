"""The ingest and homogenize stages of one source."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from isogal.base.arrays import floats, with_columns, with_flags
from isogal.base.errors import InputError
from isogal.base.files import expand, localize
from isogal.columns import HOMOGENIZED, REJECTED, conform
from isogal.columns.observation import DELIVERED
from isogal.project import Project
from isogal.project.source import Source

INTAKE = (*HOMOGENIZED, *REJECTED[-2:])


@dataclass
class Intake:
    project: Project
    source: Source
    chunks: list[Any]
    description: dict[str, Any]
    input_files: list[str]

    def ingest(self, chunk: Any) -> pa.Table:
        import pandas as pd

        headed = not any(isinstance(column, int) for column in self.source.columns.values())
        frame = pd.read_csv(localize(chunk), sep="," if headed else r"\s+", header=0 if headed else None, dtype=str)
        names = {name: name for name in frame.columns if headed} | self.source.columns
        columns = {
            field: pa.array(frame[name - 1 if isinstance(name, int) else name]) for field, name in names.items()
        }
        count = len(frame)
        fixed = {"source": self.source.name, "country": self.source.country, "file": chunk.rsplit("/")[-1]}
        columns = {"kind": pa.array([self.source.kind] * count)} | columns
        columns |= {name: pa.array([value] * count) for name, value in fixed.items()}
        columns["line"] = pa.array(np.arange(count) + 1 + headed)
        return conform(pa.table({str(name): values for name, values in columns.items()}), DELIVERED)

    def homogenize(self, table: pa.Table) -> pa.Table:
        from pyproj import Transformer

        from isogal.rasters import open_mosaic, sample_first

        x, y = floats(table, "longitude"), floats(table, "latitude")
        if table["easting"].null_count < len(table):
            x, y = floats(table, "easting"), floats(table, "northing")
        x, y = Transformer.from_crs(self.source.crs, self.project.frame, always_xy=True).transform(x, y)
        geoids = [open_mosaic([path]) for path in (*self.source.geoid, *self.project.geoid)]
        geoid = sample_first(geoids, x, y)[0]
        physical, ellipsoidal = floats(table, "physical_height"), floats(table, "ellipsoidal_height")
        physical = np.where(np.isnan(physical), ellipsoidal - geoid, physical)
        kind = table["kind"].to_numpy().copy()
        if self.source.negative_heights:
            kind[physical < 0] = "marine"
        physical[kind == "marine"] = 0
        datum = self.source.gravity_datum
        shift = datum["offset"] if isinstance(datum, dict) else -14.0 * (datum == "Potsdam")
        columns = {
            "longitude": x,
            "latitude": y,
            "kind": pa.array(kind, pa.string()),
            "physical_height": physical,
            "ellipsoidal_height": physical + geoid,
            "geoid_height": geoid,
            "gravity": floats(table, "gravity") + shift,
            "sigma": np.full(len(table), self.source.sigma or np.nan),
        }
        return conform(with_flags(with_columns(table, columns), {}), INTAKE)


def plan_intake(project: Project, source: Source) -> Intake:
    files = [file for pattern in source.path for file in expand(pattern)]
    return Intake(project, source, list(files), {"format": "delimited", "crs": source.crs, "notes": []}, files)


def split_rejected(table: pa.Table) -> tuple[pa.Table, pa.Table]:
    accepted = pc.is_null(table["reason"])
    return conform(table.filter(accepted), HOMOGENIZED), conform(table.filter(pc.invert(accepted)), REJECTED)


def check_acceptance(source: Source, accepted: int, rejected: int, examples: pa.Table) -> None:
    if accepted == 0 or rejected > accepted:
        raise InputError(f"source {source.name}: {rejected} of {accepted + rejected} rows are bad.")
