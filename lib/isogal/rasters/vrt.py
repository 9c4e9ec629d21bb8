"""A VRT behind a URI. GDAL opens a local copy of it, which points to local copies of its members."""

import posixpath
from pathlib import Path
from xml.etree import ElementTree

from isogal.base.errors import InputError
from isogal.base.files import atomic_write, cache_folder, is_remote, localize, normalize
from isogal.base.staleness import digest

Window = tuple[slice, slice]
_NAMING = ("SourceFilename", "SourceDataset")


def is_remote_vrt(location: str) -> bool:
    return location.lower().endswith(".vrt") and is_remote(location)


def vrt_members(location: str) -> list[str]:
    """The files that a VRT points to. Any other file has none."""
    if not location.lower().endswith(".vrt"):
        return []
    store = f"{location.partition(':')[0]}://"
    naming = [element for element in _parsed(location).iter() if element.tag in _NAMING]
    members = [_member(location, element) or element.text or "" for element in naming]
    # GDAL also takes names that are no files, such as that of a variable in a netCDF file.
    return [member for member in members if member.startswith(("s3://", store)) or Path(member).is_file()]


def local_vrt(location: str, window: Window | None = None) -> Path:
    """A VRT of local files. With a window of rows and columns, only the members that it needs are fetched."""
    root = _parsed(location)
    for band in root.findall(".//VRTRasterBand") if window else ():
        band[:] = [source for source in band if window and _reaches(source, window)]
    for element in root.iter():
        if member := _member(location, element):
            element.text = str(local_vrt(member) if is_remote_vrt(member) else localize(member))
            element.set("relativeToVRT", "0")
    text = ElementTree.tostring(root, "unicode")
    path = cache_folder() / "inputs" / f"{digest(text)}.vrt"
    if not path.exists():
        with atomic_write(path) as draft:
            draft.write_text(text, encoding="utf-8")
    return path


def _parsed(location: str) -> ElementTree.Element:
    try:
        return ElementTree.parse(localize(location)).getroot()
    except ElementTree.ParseError as error:
        raise InputError(f"{location}: not a readable VRT ({error}). Build it again.") from error


def _member(location: str, element: ElementTree.Element) -> str | None:
    if element.tag not in _NAMING or not element.text:
        return None
    if element.get("relativeToVRT") == "1":
        return normalize(posixpath.join(posixpath.dirname(location), element.text))
    return f"s3://{element.text.removeprefix('/vsis3/')}" if element.text.startswith("/vsis3/") else None


def _reaches(source: ElementTree.Element, window: Window) -> bool:
    place = source.find("DstRect")
    if place is None:
        return True
    starts = [float(place.attrib[f"{axis}Off"]) for axis in "yx"]
    sizes = [float(place.attrib[f"{axis}Size"]) for axis in "yx"]
    return all(
        start < part.stop and part.start < start + size for start, size, part in zip(starts, sizes, window, strict=True)
    )
