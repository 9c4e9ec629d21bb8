"""The global model that is removed before Stokes's integral and restored after it."""

from dataclasses import dataclass, replace

import numpy as np

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.base.parallel import map_threads
from isogal.base.progress import log
from isogal.geopotential.field import GravityField
from isogal.geopotential.gfc import read_gfc
from isogal.geopotential.stokes.graticule import Graticule
from isogal.geopotential.stokes.modification import MEAN_GRAVITY, tscherning_rapp
from isogal.physics.gravity import normal_gravity
from isogal.project.optional_methods import GlobalModel

_NODES_AT_ONCE = 100_000


def _in_mgal(variances: Array) -> Array:
    """From the degree variances of the coefficients to those of the gravity anomaly."""
    return (MEAN_GRAVITY * (np.arange(len(variances)) - 1)) ** 2 * variances


def usual_errors(highest: int) -> Array:
    """Error degree variances in mGal², after the formal errors of ITU_GGC16, a model of GRACE and GOCE."""
    degree = np.arange(highest + 1)
    each = 10 ** np.interp(degree, [40, 100, 250], [-13, -11.7, -10.2]) * np.minimum(250 / np.maximum(degree, 1), 1)
    return _in_mgal((2 * degree + 1) * each**2)


@dataclass(frozen=True)
class ReferenceModel:
    """A zero-tide field, and the degree variances of its error in mGal², from degree 0."""

    field: GravityField
    errors: Array
    notes: list[str]

    @classmethod
    def read(cls, settings: GlobalModel) -> "ReferenceModel":
        if settings.height is not None or settings.path.lower().endswith(".gdf"):
            raise InputError(
                f"{settings.path}: is a grid, and the quasigeoid needs coefficients. "
                "Name a .gfc file as `model` in [quasigeoid]."
            )
        model = read_gfc(settings.path, settings.max_degree, settings.epoch, with_errors=True)
        degree = np.arange(model.degree + 1)
        notes = []
        if model.error_variances is None:
            errors = usual_errors(model.degree)
            notes.append(f"{model.name} states no errors, so it is trusted as far as a model of GRACE and GOCE.")
        else:
            errors = _in_mgal(model.error_variances)
        noisy = np.flatnonzero((errors > tscherning_rapp(degree)) & (degree > 2))
        if len(noisy) and settings.max_degree is None:
            count = noisy[0]
            log.info("%s is used to degree %d, above which its errors exceed the signal", model.name, count - 1)
            model = replace(model, cosine=model.cosine[:count, :count], sine=model.sine[:count, :count])
        return cls(GravityField(model, "zero-tide"), errors[: model.degree + 1], notes)

    def on_terrain(self, graticule: Graticule, height: Array) -> tuple[Array, Array]:
        """The height anomaly in metres and the gravity anomaly in mGal, at these physical heights."""

        def synthesize(rows: Array) -> Array:
            longitude, latitude = (axis.ravel() for axis in np.meshgrid(graticule.longitude, graticule.latitude[rows]))
            physical = height[rows].ravel()
            anomaly = self.field.height_anomaly(longitude, latitude, physical)
            gravity = self.field.gravity(longitude, latitude, physical + anomaly)
            return np.array([anomaly, gravity - normal_gravity(latitude, physical)])

        pieces = np.array_split(np.arange(len(height)), min(1 + height.size // _NODES_AT_ONCE, len(height)))
        height_anomaly, gravity_anomaly = np.hstack(map_threads(synthesize, pieces)).reshape(2, *height.shape)
        return height_anomaly, gravity_anomaly
