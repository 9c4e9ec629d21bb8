"""Finding and replacing the public names in the tables of a project file."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from isogal.base.arrays import Array
from isogal.base.errors import InputError
from isogal.project.dumping import dump_with
from isogal.project.optional_methods import Distant
from isogal.project.section import PUBLIC, Section
from isogal.project.source import Source
from isogal.project.terrain import Bathymetry, Dem, Raster
from isogal.public_data.catalogue import ETOPO, ETOPO_OF_THE_EARTH, PublicFile, TileSet, look_up
from isogal.public_data.footprints import footprint_of
from isogal.public_data.supply import Supply, stand_in, tiles_within

AnySection = TypeVar("AnySection", bound=Section)


class Use(NamedTuple):
    """A public name under a key of a table."""

    section: Section
    key: str
    name: str
    data: TileSet | PublicFile

    def reach(self, radius: float) -> float:
        """How far from a station its tiles are used, in metres."""
        return min(getattr(self.section, "reach", None) or radius, radius)


def public_names(section: Section) -> set[str]:
    """Those among its locations, and so not a title that happens to start like one."""
    locations: set[str] = set()
    dump_with(section, locations.add)
    return {location for location in locations if isinstance(location, str) and location.startswith(PUBLIC)}


def with_locations(section: AnySection, locations_of: Callable[[Use], list[str]]) -> AnySection:
    """A copy with each public name replaced. A name that is unknown, or does not suit its key, is refused."""
    names = public_names(section)

    def replaced(key: str, value: Any) -> list[Any]:
        if isinstance(value, Raster):
            paths = tuple(new for old in value.path for new in replaced(key, old))
            return [value.model_copy(update={"path": paths})]
        if isinstance(value, Section):
            return [with_locations(value, locations_of)]
        if isinstance(value, str) and value in names and key != "name":
            return locations_of(_use(section, key, value))
        return [value]

    changes: dict[str, Any] = {}
    for key, value in section if names else ():
        if isinstance(value, tuple):
            changes[key] = tuple(new for old in value for new in replaced(key, old))
        else:
            [changes[key]] = replaced(key, value)
    if isinstance(section, Dem) and section.sea_floor is None and names.issuperset(section.path):
        # Left to the data, the answer could depend on which tiles have been fetched.
        changes["sea_floor"] = any(look_up(name, "dem") is ETOPO for name in section.path)
    changed = {key: value for key, value in changes.items() if value != getattr(section, key)}
    return section.model_copy(update=changed) if changed else section


def _use(section: Section, key: str, name: str) -> Use:
    table = f"source {section.name!r}" if isinstance(section, Source) else type(section).__name__.lower()
    where = f"{table}, key {key}"
    data = look_up(name, where)
    if data is ETOPO and isinstance(section, Distant):
        return Use(section, key, name, ETOPO_OF_THE_EARTH)
    is_relief = isinstance(section, Dem | Bathymetry | Distant) and key in ("path", "topography")
    if isinstance(section, Bathymetry | Distant) and data is not ETOPO:
        raise InputError(f"{where}: {name} has no sea floor. Write public:etopo-2022.")
    if is_relief and not isinstance(data, TileSet):
        raise InputError(f"{where}: {name} is no DEM. Write public:copernicus-30, copernicus-90 or etopo-2022.")
    if not is_relief and isinstance(data, TileSet):
        raise InputError(f"{where}: {name} is a DEM. List it under [[dem]], and give a file here.")
    if isinstance(section, Source) and key == "path":
        raise InputError(f"{where}: {name} holds no stations. Give the path of a station file.")
    if isinstance(data, PublicFile) and data.kind == "model" and key not in ("path", "model"):
        raise InputError(f"{where}: {name} has coefficients, and is no grid. A geoid is public:us_nga_egm08_25.tif.")
    if (
        isinstance(data, PublicFile)
        and data.kind == "proj-grid"
        and key in ("path", "model", "density", "land_mask", "sea_mask")
    ):
        raise InputError(f"{where}: {name} is a geoid or a datum grid. List it under `geoid` or `datum_grids`.")
    return Use(section, key, name, data)


def fetched_around(section: AnySection, longitude: Array, latitude: Array, radius: float) -> AnySection:
    """A table such as `[[dem]]`, with the files that stations at these places need in place of its public names."""

    def locations_of(use: Use) -> list[str]:
        if isinstance(use.data, PublicFile):
            return [str(Supply().file(use.name, use.data))]
        tiles = tiles_within(use.data, footprint_of(longitude, latitude), use.reach(radius))
        return list((Supply().tiles(use.name, use.data, tiles) or {}).values()) or [stand_in(use.name)]

    return with_locations(section, locations_of)
