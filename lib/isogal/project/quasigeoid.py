"""The settings of Stokes's integral, and the GNSS and levelling points that judge its result."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictInt, field_validator, model_validator

from isogal.physics.constants import METRES_PER_DEGREE
from isogal.project.datums import Helmert
from isogal.project.keywords import suggestion
from isogal.project.lengths import Distance, suspect_below
from isogal.project.section import Locations, Section
from isogal.project.source import COORDINATE_PAIRS, ColumnChoice, Format
from isogal.project.tides import TideSystem

# The potential of the geoid in the International Height Reference System, in m²/s².
GEOID_POTENTIAL = 62_636_853.4

HeightSystem = Literal["normal", "orthometric"]

# The fields that give h − H outright, and those that give H, with the height system that each name implies.
SEPARATIONS: dict[str, HeightSystem | None] = {
    "height_anomaly": "normal",
    "geoid_height": "orthometric",
    "h_minus_H": None,
}
LEVELLED_HEIGHTS: dict[str, HeightSystem | None] = {
    "normal_height": "normal",
    "orthometric_height": "orthometric",
    "physical_height": None,
}
CONTROL_HEIGHTS = (*SEPARATIONS, *LEVELLED_HEIGHTS, "ellipsoidal_height")
_CONTROL_FIELDS = ("station_id", *(name for pair in COORDINATE_PAIRS for name in pair), *CONTROL_HEIGHTS)


class Control(Section):
    """`control = { … }`: points with both a GNSS and a levelled height. The file is read as a source's is."""

    path: Locations = Field(min_length=1)
    """Files or globs."""
    heights: HeightSystem | None = None
    """The levelled heights. Default: as the columns' names imply, else `normal` with a warning."""
    columns: dict[str, ColumnChoice] = Field(default_factory=dict)
    """The header or position of the coordinates, `station_id`, and `h_minus_H` or the two heights."""
    units: dict[str, str | float] = Field(default_factory=dict)
    """The unit of `height` and `angle`."""
    crs: str | int | None = None
    """Coordinate system of the positions. Default: the file's, else the project's frame."""
    operation: str | int | Helmert | None = None
    """As in `[[source]]`."""
    datum_grids: Locations = ()
    """As in `[[source]]`."""
    format: Format = "auto"
    """As in `[[source]]`."""
    missing: tuple[float | str, ...] = ()
    """As in `[[source]]`."""
    encoding: str | None = None
    """As in `[[source]]`."""
    separator: str | None = None
    """As in `[[source]]`."""
    decimal: Literal[".", ","] | None = None
    """As in `[[source]]`."""
    header: Annotated[StrictInt, Field(ge=1)] | Literal[False] | None = None
    """As in `[[source]]`."""
    layer: str | None = None
    """As in `[[source]]`."""

    @field_validator("columns")
    @classmethod
    def _known_fields(cls, columns: dict[str, ColumnChoice]) -> dict[str, ColumnChoice]:
        for field in columns:
            if field not in _CONTROL_FIELDS:
                raise ValueError(f"{field!r} is no field of a control point. {suggestion(field, _CONTROL_FIELDS)}")
        return columns

    @field_validator("missing", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str | int | float) else value


class Stokes(Section):
    """The keys that `[quasigeoid]` shares with `isogal.quasigeoid`."""

    modification: Literal["least-squares", "wong-gore"] = "least-squares"
    """How Stokes's function is modified."""
    cap: Annotated[Distance, suspect_below(10_000)] = Field(METRES_PER_DEGREE, ge=10_000, le=1_200_000)
    """Radius of the integral, in metres or as `"2 deg"`. Default: 1°."""
    modification_degree: int | None = Field(None, ge=2, le=1000)
    """For `least-squares`: the highest degree that is modified. Default: 360."""
    taper: tuple[int, int] = (50, 100)
    """For `wong-gore`: the kernel loses all degrees up to the first, and ever less of those up to the second."""
    white_noise: float = Field(1.0, gt=0, le=100)
    """Uncorrelated error of the gridded anomalies, in mGal."""
    correlated_noise: float = Field(0.0, ge=0, le=100)
    """Their correlated error, in mGal."""
    correlation_length: Annotated[Distance, suspect_below(1000)] = Field(10_000.0, ge=1000, le=1_000_000)
    """The distance at which that correlation falls to a half, in metres."""
    w0: float = Field(GEOID_POTENTIAL, ge=62_636_750, le=62_636_950)
    """The potential of zero height, in m²/s². Default: that of the International Height Reference System."""
    tide_system: TideSystem = "zero-tide"
    """The permanent-tide system of the result."""

    @model_validator(mode="after")
    def _taper_rises(self) -> Self:
        if not 2 <= self.taper[0] <= self.taper[1] <= 2190:
            raise ValueError("taper must be two rising degrees from 2 to 2190, as in [50, 100]")
        return self
