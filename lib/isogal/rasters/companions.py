"""The files whose bytes decide what is read from a location."""

from isogal.base.files import expand, sidecars
from isogal.rasters.vrt import vrt_members


def files_behind(pattern: str) -> list[str]:
    """The files that a path, glob or URI names, with their sidecars and the members of each VRT, sorted."""
    found: set[str] = set()
    waiting = expand(pattern)
    while waiting:
        file = waiting.pop()
        if file not in found:
            found |= {file, *sidecars(file)}
            waiting += vrt_members(file)
    return sorted(found)
