"""What the synthetic gravimeters read: the Earth, its terrain, the buried bodies, noise and a few blunders."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from isogal.base.arrays import Array, floats, with_flags
from isogal.base.progress import log
from isogal.columns import HOMOGENIZED, conform
from isogal.demo import deliveries, geography, positions
from isogal.demo.bodies import true_anomaly
from isogal.demo.landscape import Landscape
from isogal.demo.sizes import Size
from isogal.rasters import Mosaic
from isogal.stages.correct.corrector import Corrector

_BATCH = 250_000
_HEIGHT_SCATTER = 2.0
_KNOT_KILOMETRES = 0.9


@contextmanager
def _quietly() -> Iterator[None]:
    """The survey shows one progress bar, and not one more for each batch."""
    level = log.level
    log.setLevel(logging.WARNING)
    try:
        yield
    finally:
        log.setLevel(level)


@dataclass
class Survey:
    landscape: Landscape
    size: Size
    bodies: pa.Table
    corrector: Corrector
    geoid: Mosaic
    random: np.random.Generator

    def _gravity(self, points: Array, height: Array, kind: str) -> Array:
        """Error-free gravity: the reduction run backwards from the true anomaly."""
        geoid = self.geoid.sample(*points.T)
        columns = {
            "kind": pa.repeat(kind, len(points)),
            "longitude": points[:, 0],
            "latitude": points[:, 1],
            "physical_height": height,
            "ellipsoidal_height": height + geoid,
            "geoid_height": geoid,
            "gravity": np.zeros(len(points)),
        }
        with _quietly():
            reduced = self.corrector.in_parallel(conform(with_flags(pa.table(columns), {}), HOMOGENIZED))
        truth = true_anomaly(self.bodies, points[:, 0], points[:, 1], height + geoid)
        return truth - floats(reduced, "complete_bouguer_anomaly")

    def _gravity_at_sea(self, points: Array) -> Array:
        """The field is smooth at sea, so close readings on a track are interpolated between knots."""
        step = positions.track_step(self.size)
        jump = np.hypot(*(np.diff(points, axis=0) * geography.KILOMETRES_PER_DEGREE).T) > 1.5 * step
        index = np.arange(len(points))
        knots = (index % max(round(_KNOT_KILOMETRES / step), 1) == 0) | np.r_[True, jump] | np.r_[jump, True]
        return np.interp(index, index[knots], self._gravity(points[knots], np.zeros(knots.sum()), "marine"))

    def _plant(self, rows: Array, height: Array, gravity: Array, marine: bool) -> list[tuple[str, float]]:
        """Two in three blunders are a wrong digit in gravity, and the others one in the height."""
        planted = []
        for row in rows:
            if marine or self.random.random() < 2 / 3:
                field = "gravity"
                values = gravity
                error = self.random.choice([-60, -40, -20, 20, 30, 50])
            else:
                field = "physical_height"
                values = height
                error = self.random.choice([100, 200, 300])
            values[row] += error
            planted.append((field, float(error)))
        return planted

    def deliver(
        self, country: str, multiplier: int, folder: Path, advance: Callable[[int], None]
    ) -> list[dict[str, Any]]:
        """Write one provider's file, and return the blunders in it."""
        delivery = deliveries.DELIVERIES[country]
        size = self.size
        random = self.random
        total = size.stations[country] * multiplier
        if delivery.marine:
            everywhere = positions.at_sea(self.landscape, size, total, random)
        else:
            everywhere = positions.on_land(self.landscape, size, country, total, random)
        wrong = np.sort(random.choice(total, round(size.blunders * total / sum(size.stations.values())), False))
        blunders = []
        with (folder / f"{delivery.name}.csv").open("wb") as file:
            deliveries.write_header(file, delivery)
            for start in range(0, total, _BATCH):
                points = everywhere[start : start + _BATCH]
                if delivery.marine:
                    height = -self.landscape.sample(self.landscape.height, *points.T).astype(float)
                    gravity = self._gravity_at_sea(points)
                else:
                    height = self.corrector.terrain.topography.height_at(*points.T) + random.normal(
                        0, _HEIGHT_SCATTER, len(points)
                    )
                    height = np.maximum(height, 0.5).round(2)
                    gravity = self._gravity(points, height, "land")
                gravity += random.normal(0, delivery.sigma, len(points))
                numbers = pc.utf8_lpad(pa.array(np.arange(len(points)) + start + 1).cast(pa.string()), 5, "0")
                names = pc.binary_join_element_wise(country, numbers, "")
                rows = wrong[(wrong >= start) & (wrong < start + _BATCH)] - start
                for row, (field, error) in zip(rows, self._plant(rows, height, gravity, delivery.marine), strict=True):
                    blunders.append({"station_id": names[row].as_py(), "field": field, "error": error})
                deliveries.write_rows(file, delivery, names, (points[:, 0], points[:, 1]), height, gravity)
                advance(len(points))
            for number in range(size.damaged_rows * (country == "IT")):
                deliveries.write_damaged_row(file, delivery, number + 1)
        return blunders
