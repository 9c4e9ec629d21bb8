"""From `[grid]` to a recipe."""

from isogal.base.choices import Method
from isogal.interpolation.interpolator import InterpolationSettings
from isogal.interpolation.variograms import Variogram
from isogal.project.gridding import Grid

# In mGal a metre: rock 1,400 kg/m³ off the reduction's. Errors in the stations' heights give 0.2, and are no geology.
STEEPEST_SLOPE = 0.06


def settings_of(settings: Grid, spacing: float | None, method: Method | None = None) -> InterpolationSettings:
    """The project's recipe, or that of another method. `spacing` is the main grid's, in metres."""
    method = method or settings.method
    own = method == settings.method
    given = settings.covariance if own else None
    family = given and (given.model or ("markov" if method == "collocation" else "power"))
    variogram = None
    if given and family and given.variance is not None and given.length is not None:
        shape = given.variance, given.length, given.exponent
        variogram = Variogram(family, *shape, given.nugget, given.stretch, given.azimuth)
    neighbours = settings.neighbours if own else None
    steepest = STEEPEST_SLOPE if settings.use_heights else 0.0
    return InterpolationSettings(
        method, family or None, variogram, neighbours, settings.sigma_floor, settings.tension, spacing, steepest
    )
