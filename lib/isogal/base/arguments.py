"""The checks of the types of the public functions' arguments. Arrays have theirs in `array_arguments`."""

import os
from numbers import Integral, Real
from types import UnionType

from isogal.base.errors import InputError


def wrong_type(name: str, value: object, accepted: str) -> InputError:
    given = "None" if value is None else f"the type {type(value).__name__}"
    return InputError(f"{name}: {given} is not accepted. Give {accepted}.")


def require_type(name: str, value: object, kind: type | UnionType, accepted: str) -> None:
    """True and False do not count as numbers."""
    if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
        raise wrong_type(name, value, accepted)


def require_path(name: str, value: object, what: str) -> None:
    require_type(name, value, str | os.PathLike, f"the path of {what}, as a str or a pathlib.Path")


def optional_number(name: str, value: object, *, whole: bool = False) -> None:
    if value is not None:
        require_type(name, value, Integral if whole else Real, "a whole number" if whole else "a number")
