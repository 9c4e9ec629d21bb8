"""The names of the permanent-tide systems."""

from typing import Annotated, Literal

from pydantic import AfterValidator


def full_tide_name(name: str) -> str:
    """`zero` and `mean` are short for `zero-tide` and `mean-tide`."""
    return f"{name}-tide" if name in ("zero", "mean") else name


TideSystem = Annotated[Literal["zero-tide", "mean-tide", "tide-free", "zero", "mean"], AfterValidator(full_tide_name)]
