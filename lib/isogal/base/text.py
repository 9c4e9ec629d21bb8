"""Users' text on a terminal."""


def printable(text: str, kept: str = "") -> str:
    """The text with control characters escaped, except those that are `kept`."""
    return "".join(letter if letter.isprintable() or letter in kept else repr(letter)[1:-1] for letter in text)
