"""One gravity database and one Bouguer anomaly map from the stations of many countries.

The names in `__all__`, and `open`, are the whole public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from isogal.base.errors import InputError, SetupError
from isogal.base.version import VERSION

if TYPE_CHECKING:
    from isogal.api.grid import grid
    from isogal.api.mass_correction import mass_correction
    from isogal.api.open import open as open
    from isogal.api.quasigeoid import quasigeoid
    from isogal.api.reduce import reduce
    from isogal.geopotential.api import model_gravity
    from isogal.interpolation.api import interpolate
    from isogal.pipeline.api import run

__version__ = VERSION
# Without `open`, so that `from isogal import *` leaves the built-in function of that name alone.
__all__ = [
    "InputError",
    "SetupError",
    "grid",
    "interpolate",
    "mass_correction",
    "model_gravity",
    "quasigeoid",
    "reduce",
    "run",
]

# Loaded on first use, so that `import isogal` needs neither Spark nor numba.
_HOMES = {
    "grid": "api.grid",
    "interpolate": "interpolation.api",
    "mass_correction": "api.mass_correction",
    "model_gravity": "geopotential.api",
    "open": "api.open",
    "quasigeoid": "api.quasigeoid",
    "reduce": "api.reduce",
    "run": "pipeline.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'isogal' has no attribute {name!r}")
    return getattr(import_module(f"isogal.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "open", "__version__"]
