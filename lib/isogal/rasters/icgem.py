"""The header that ICGEM's coefficient files and grids share."""

from typing import IO

from isogal.base.errors import InputError


def read_icgem_header(stream: IO[bytes], location: str) -> tuple[dict[str, str], int]:
    """Its keys in lower case, and its number of lines. The stream is left at the first line of data."""
    keys: dict[str, str] = {}
    for number in range(1, 10_000):
        line = stream.readline(10_000)
        words = line.decode("latin-1").removeprefix("\xef\xbb\xbf").split()
        if not line:
            break
        if words and words[0].lower().startswith("end_of_head"):
            return keys, number
        if words and words[0].lower().startswith("begin_of_head"):
            keys.clear()
        elif len(words) > 1:
            # Free text may precede the keys, so the last mention holds.
            keys[words[0].lower()] = words[1]
    raise InputError(f"{location}: has no end_of_head line, so it is no ICGEM file. Give a .gfc or .gdf file.")
