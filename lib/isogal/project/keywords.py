"""Suggestions for a mistyped word, and keywords whose letter case does not matter."""

import difflib
from collections.abc import Iterable
from typing import Any

from pydantic import BeforeValidator


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that was most likely meant."""
    folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.6)
    close = close or [candidate for candidate in folded if len(word) > 2 and word.casefold() in candidate]
    return folded[close[0]] if close else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    known = list(known)
    meant = nearest(word, known)
    return f"Did you mean {meant!r}?" if meant else f"Choose from: {', '.join(known)}."


def keyword(word: str, known: Iterable[str], what: str) -> str:
    """Our spelling of a keyword."""
    known = list(known)
    for candidate in known:
        if candidate.casefold() == word.strip().casefold():
            return candidate
    raise ValueError(f"{word!r} is no known {what}. {suggestion(word, known)}")


def any_case(known: Iterable[str], what: str) -> BeforeValidator:
    """Annotates a key whose text values are keywords. Values of other types pass."""
    words = list(known)

    def spell(value: Any) -> Any:
        return keyword(value, words, what) if isinstance(value, str) else value

    return BeforeValidator(spell)
