"""Homogenizing gravity: from anomalies back to gravity, and then to one datum, tide system and epoch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from isogal.base.arrays import Array, equals, floats
from isogal.base.errors import InputError
from isogal.datums import recipes
from isogal.datums.gravity import Calibration, fit_calibration, stated_calibration, to_zero_tide
from isogal.physics.gravity import atmospheric_correction
from isogal.physics.units import FACTORS
from isogal.project import Project
from isogal.project.datums import DATUM_OFFSETS, RECIPES, GravityDatum, Recipe
from isogal.project.source import ANOMALIES, Source
from isogal.rasters import Mosaic, open_one, roles
from isogal.stages.homogenize.surveys import datum_warnings, followed_datums, followed_formulas
from isogal.stages.homogenize.ties import read_ties
from isogal.stages.ingest.delivery import LARGEST_ANOMALY, Delivery
from isogal.stages.ingest.reader import Reasons

# In mGal. The Earth's largest free-air anomalies are under 1,000, and a survey's median under 400.
LARGEST_FREE_AIR_ANOMALY = 1500.0
USUAL_FREE_AIR_ANOMALY = 400.0


def rough_free_air_anomaly(gravity: Array, latitude: Array, height: Array) -> Array:
    """The free-air anomaly in mGal by a linear gradient, for tests of plausibility."""
    return gravity - recipes.on_ellipsoid("GRS80", latitude) + 0.3086 * height


def likely_causes(gravity: Array, longitude: Array, latitude: Array, height: Array) -> list[tuple[Array, str]]:
    """For gravity that does not fit its place: masks with the likely cause, the likeliest first."""

    def fits(values: Array, latitudes: Array = latitude) -> Array:
        return np.abs(rough_free_air_anomaly(values, latitudes, height)) < USUAL_FREE_AIR_ANOMALY

    causes = [
        (fits(gravity * factor), f'it looks like {unit}; declare units = {{ gravity = "{unit}" }}')
        for unit, factor in FACTORS["gravity"].items()
        if unit != "mGal"
    ]
    causes.append((fits(gravity, longitude) & (np.abs(longitude) <= 90), "longitude and latitude look swapped"))
    causes += [
        (fits(gravity + constant) & (gravity > 0), f"if {constant} was left off, declare gravity_constant = {constant}")
        for constant in (900_000, 970_000, 980_000, 979_000, 978_000, 976_000, 981_000)
    ]
    anomaly = "it looks like an anomaly or a reading; name the column as what it is, or declare `gravity_constant`"
    causes.append((np.abs(gravity) < LARGEST_ANOMALY, anomaly))
    return [*causes, (np.ones(len(gravity), bool), "check the value, the position, the height, `units` and `missing`")]


@dataclass(frozen=True)
class GravityPlan:
    source: Source
    calibration: Calibration
    # None if the source is read for observed gravity alone.
    recipe: Recipe | None
    uplift: Mosaic | None
    notes: list[str]
    # Where a file's header states one of these for a survey, it replaces `calibration` or `recipe`.
    stated_datums: tuple[str, ...] = ()
    stated_formulas: tuple[str, ...] = ()

    @property
    def datum_name(self) -> str:
        stated = [stated_calibration(datum).name for datum in self.stated_datums]
        return _by_header(stated, self.calibration.name)

    @property
    def recipe_name(self) -> str:
        return _by_header(self.stated_formulas, recipes.describe(self.recipe) if self.recipe else "")

    def __call__(self, table: pa.Table, reasons: Reasons) -> tuple[dict[str, Any], dict[str, Array]]:
        """Columns and flags, for a table that has its positions and heights."""
        longitude, latitude, height = (floats(table, name) for name in ("longitude", "latitude", "physical_height"))
        gravity = floats(table, "gravity")
        not_redone = np.zeros(len(table), bool)
        if self.source.atmosphere_applied:
            gravity -= atmospheric_correction(np.where(equals(table, "kind", "seafloor"), 0, height))
        by_recipe = [(RECIPES[name], equals(table, "stated_formula", name)) for name in self.stated_formulas]
        for recipe, rows in [*by_recipe, *([(self.recipe, np.ones(len(table), bool))] if self.recipe else [])]:
            wanted = rows & np.isnan(gravity)
            rebuilt, with_terrain = self._undo(recipe, table, wanted, reasons)
            gravity = np.where(wanted, rebuilt, gravity)
            not_redone |= with_terrain
        hint = "" if self.recipe else "; with a `recipe`, an anomaly can stand in for it"
        reasons.add(np.isnan(gravity), f"gravity is missing{hint}")
        calibrated = self.calibration(gravity)
        for datum in self.stated_datums:
            calibrated = np.where(equals(table, "stated_datum", datum), gravity + DATUM_OFFSETS[datum], calibrated)
        gravity = calibrated + to_zero_tide(self.source.tide_system, latitude)
        if (
            odd := (np.abs(rough_free_air_anomaly(gravity, latitude, height)) > LARGEST_FREE_AIR_ANOMALY)
            & reasons.accepted
        ).any():
            for rows, cause in likely_causes(gravity, longitude, latitude, height):
                reasons.add(
                    odd & rows, f"gravity is over {LARGEST_FREE_AIR_ANOMALY:g} mGal from normal gravity; {cause}"
                )
        sigma = floats(table, "sigma")
        reasons.add(
            (sigma < 0) | (sigma >= LARGEST_ANOMALY), "sigma is negative or too large; declare `missing` or its unit"
        )
        columns = {"gravity": gravity, "sigma": np.where(sigma > 0, sigma, self.source.sigma or np.nan)}
        return columns | self._at_epoch(table, gravity, reasons), {"terrain_not_redone": not_redone}

    @staticmethod
    def _undo(recipe: Recipe, table: pa.Table, wanted: Array, reasons: Reasons) -> tuple[Array, Array]:
        """Gravity restored from the least reduced anomaly, and the rows that still hold a terrain correction."""
        free_air, simple, complete = (floats(table, name) for name in ANOMALIES)
        latitude = floats(table, "latitude")
        physical = floats(table, "physical_height")
        height = floats(table, f"{recipe.heights}_height")
        terrain = floats(table, "terrain_correction")
        given = np.where(np.isnan(free_air), np.where(np.isnan(simple), complete, simple), free_air)
        reasons.add(wanted & np.isnan(given), "the anomaly is missing")
        reasons.add(
            wanted & (np.abs(given) >= LARGEST_ANOMALY),
            "the anomaly is larger than any on Earth; declare its unit in `units`, or `missing`",
        )
        simple = np.where(np.isnan(simple), complete - terrain, simple)
        not_redone = wanted & np.isnan(free_air) & np.isnan(simple)
        filled = equals(table, "kind", "marine") & np.isnan(free_air) & ~not_redone
        depth = np.where(filled, floats(table, "water_depth"), 0)
        reasons.add(wanted & np.isnan(depth), "a Bouguer anomaly at sea cannot be undone without water_depth")
        aloft = equals(table, "kind", "airborne") & np.isnan(free_air)
        reasons.add(
            wanted & aloft, "a Bouguer anomaly in the air cannot be undone; give gravity or the free-air anomaly"
        )
        reasons.add(
            wanted & equals(table, "kind", "seafloor"), "an anomaly on the sea floor cannot be undone; give gravity"
        )
        if np.isnan(free_air).any():
            masses = recipes.bouguer_term(recipe, latitude, height) - recipes.sea_term(recipe, latitude, depth)
            free_air = np.where(np.isnan(free_air), np.where(not_redone, complete, simple) + masses, free_air)
        # Rejected rows may hold anything.
        latitude, height = (np.where(reasons.accepted, values, 0) for values in (latitude, height))
        return free_air + recipes.reference_gravity(recipe, latitude, height, physical), not_redone

    def _at_epoch(self, table: pa.Table, gravity: Array, reasons: Reasons) -> dict[str, Array]:
        if self.uplift is None or self.source.uplift is None:
            return {}
        settings = self.source.uplift
        epoch = floats(table, "epoch")
        epoch[np.isnan(epoch)] = self.source.epoch or np.nan
        reasons.add(~((epoch >= 1800) & (epoch <= 2200)), "epoch is missing or is no year")
        rate = self.uplift.sample(floats(table, "longitude"), floats(table, "latitude"))
        reasons.add(np.isnan(rate), f"the station is outside the uplift grid {self.uplift.name}")
        millimetres = rate * (settings.to_epoch - epoch)
        raised = {name: floats(table, name) + millimetres / 1000 for name in ("physical_height", "ellipsoidal_height")}
        return {"gravity": gravity + settings.gravity_change * millimetres / 1000} | (
            raised if settings.heights else {}
        )


def _by_header(stated: Sequence[str], otherwise: str) -> str:
    if not stated:
        return otherwise
    return f"{' or '.join(stated)}, by each survey's header" + (f"; else {otherwise}" if otherwise else "")


def plan_gravity(project: Project, delivery: Delivery) -> GravityPlan:
    source = delivery.source
    datum = delivery.source.gravity_datum
    if isinstance(datum, GravityDatum) and datum.ties:
        calibration = fit_calibration(datum, *read_ties(datum.ties, source.country))
    else:
        calibration = stated_calibration(datum)
    surveys = delivery.surveys
    datums, datum_notes = followed_datums(surveys, source)
    formulas, formula_notes = followed_formulas(surveys, source) if delivery.fields & set(ANOMALIES) else ((), [])
    notes = [*calibration.notes, *datum_notes, *formula_notes, *datum_warnings(surveys, source)]
    recipe = None
    with_anomalies = [file for file in delivery.files if file.placed.keys() & set(ANOMALIES)]
    if any(source.recipe or "gravity" not in file.placed for file in with_anomalies):
        recipe = source.recipe or RECIPES["isogal"]
        if source.recipe is None and not (surveys and all(survey.formula in formulas for survey in surveys)):
            notes.append(
                f"no `recipe` says how its anomalies were made, "
                f"so isogal's own is assumed ({recipes.describe(recipe)}). "
                "An older formula differs by 1 to 16 mGal"
            )
    if source.uplift and source.epoch is None and "epoch" not in delivery.fields:
        raise InputError("`uplift` needs the year of measurement. Give `epoch`, as a key or as a column.")
    uplift = open_one(roles.UPLIFT, source.uplift.grid, source.uplift, project.frame) if source.uplift else None
    return GravityPlan(source, calibration, recipe, uplift, notes, datums, formulas)
