"""The tables inside a `[[source]]` that describe its datums and the making of its anomalies."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from isogal.physics.constants import DENSITY_ROCK
from isogal.project.keywords import any_case, keyword
from isogal.project.section import Location, Locations, Section
from isogal.project.terrain import RasterEntry

DATUM_OFFSETS = {"IGSN71": 0.0, "absolute": 0.0, "Potsdam": -14.0}
NormalGravity = Literal["Helmert1901", "IGF1930", "GRS67", "GRS80", "WGS84"]


class Helmert(Section):
    """`operation = { … }`: a datum shift from the source's ellipsoid to the project's frame."""

    helmert: tuple[float, ...]
    """Three translations in metres; optionally three rotations in arc-seconds and a scale in ppm."""
    convention: Literal["position-vector", "coordinate-frame"] | None = None
    """The sense of the rotations. Required with them."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if len(self.helmert) not in (3, 7):
            raise ValueError(f"helmert has {len(self.helmert)} numbers. Give 3 or 7: x, y, z, rx, ry, rz, scale.")
        if any(self.helmert[3:6]) and self.convention is None:
            raise ValueError(
                'the rotations need convention = "position-vector" or "coordinate-frame". '
                "The wrong one moves stations by tens of metres, so take it from the source of the parameters."
            )
        return self


class GravityDatum(Section):
    """`gravity_datum = { … }`: g becomes g + offset + (scale − 1) × (g − reference)."""

    offset: float | None = None
    """Added to gravity, in mGal."""
    scale: float | None = Field(None, gt=0.9, lt=1.1)
    """Factor on gravity differences. With `ties`, it is held at this value."""
    reference: float = 0.0
    """The gravity, in mGal, from which those differences count: that of the network's base station."""
    ties: Location | None = None
    """A table with the columns `delivered` and `absolute` in mGal, and optionally `sigma`, to fit both from."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.ties and self.offset is not None:
            raise ValueError("the ties give the offset. Remove either `offset` or `ties`.")
        if (self.ties, self.offset, self.scale) == (None, None, None):
            raise ValueError("give `offset`, `scale` or `ties`.")
        return self


class Uplift(RasterEntry):
    """`uplift = { … }`: brings gravity from the `epoch` of its measurement to a common one."""

    grid: Locations
    """Raster of land uplift, in mm a year unless it or `unit` says otherwise."""
    to_epoch: float = Field(2000.0, ge=1800, le=2200)
    """The common epoch, as a year."""
    gravity_change: float = Field(-0.163, ge=-1, le=0)
    """Change of gravity in µGal for each mm of uplift."""
    heights: bool = False
    """Raise the heights too. Leave it off if they already refer to the common epoch."""


class Recipe(Section):
    """`recipe = { … }`: how the provider made its anomalies."""

    normal_gravity: Annotated[NormalGravity, any_case(get_args(NormalGravity), "normal gravity formula")]
    """The formula on the ellipsoid."""
    free_air: Literal["linear", "second-order", "exact", "Svancara"] | Annotated[float, Field(gt=0.3, lt=0.32)] = (
        "linear"
    )
    """The height term: `linear` is 0.3086 mGal/m, and a number is another gradient."""
    bouguer: Literal["plate", "cap", "Svancara"] | Annotated[float, Field(gt=0.04, lt=0.044)] = "plate"
    """The mass under the station. A number is a plate with a rounded 2πG, such as 0.0419."""
    density: float = Field(DENSITY_ROCK, ge=500, le=6000)
    """Its density in kg/m³."""
    atmosphere: bool = False
    """Whether the anomalies include the atmospheric correction."""
    heights: Literal["physical", "ellipsoidal"] = "physical"
    """The heights that the recipe used."""


RECIPES = {
    "isogal": Recipe(normal_gravity="GRS80", free_air="exact", bouguer="cap", atmosphere=True),
    "Svancara": Recipe(normal_gravity="WGS84", free_air="Svancara", bouguer="Svancara"),
    "Helmert1901": Recipe(normal_gravity="Helmert1901", bouguer=0.0419),
    **{name: Recipe(normal_gravity=name) for name in get_args(NormalGravity)[1:]},
}


def _named_recipe(value: Any) -> Any:
    return RECIPES[keyword(value, RECIPES, "recipe")] if isinstance(value, str) else value


RecipeOrName = Annotated[Recipe, BeforeValidator(_named_recipe)]
