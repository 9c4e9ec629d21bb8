"""Settings as JSON values, with something else in place of each path."""

from collections.abc import Callable
from typing import Any

from pydantic import BaseModel
from pydantic_core import PydanticSerializationError


def dump_with(section: BaseModel, convert: Callable[[str], object], **options: Any) -> dict[str, Any]:
    """`model_dump` with `convert` applied to every location. Its errors are raised as they are."""
    failures: list[Exception] = []

    def convert_and_keep_error(location: str) -> object:
        try:
            return convert(location)
        except Exception as error:
            failures.append(error)
            raise

    try:
        dumped = section.model_dump(mode="json", context=convert_and_keep_error, **options)
    except PydanticSerializationError:
        if not failures:
            raise
    # Within a union of types pydantic drops the error and tries the next type.
    if failures:
        raise failures[0]
    return dumped
