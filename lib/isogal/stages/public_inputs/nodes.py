"""Where the grid's nodes can lie, as far as that is known before the stations have been assessed."""

from isogal.interpolation.nodes import lay_out
from isogal.physics.constants import METRES_PER_DEGREE
from isogal.physics.ellipsoid import region_around
from isogal.project import Project
from isogal.project.lengths import parse_spacing
from isogal.public_data.footprints import Box, Footprint, box_around, common_part, widened

# The automatic spacing is at most the stations' extent over this.
_FEWEST_CELLS = 50
# Where the automatic `max_distance` usually ends, in metres.
_USUAL_MAX_DISTANCE = 50_000.0


def box_of_nodes(project: Project, stations: Footprint) -> Box:
    """A box that holds every node of every grid."""
    grid = project.grid
    west, east, south, north = grid.region or box_around(stations)
    east += 360 if east < west else 0
    extent = (east - west + north - south) * METRES_PER_DEGREE
    sizes = [parse_spacing(spacing) for spacing in (grid.spacing, *grid.extra_spacings) if spacing]
    cell = max([0 if grid.spacing else extent / _FEWEST_CELLS, *(side.metres for size in sizes for side in size)])
    box = west, east, south, north
    if grid.crs:
        box = region_around(*lay_out(f"{extent / 200:.3f} m", box, False, project.frame, grid.crs).positions)
        # The corner of a turned cell sticks out furthest.
        cell *= 1.5
    return widened(box, cell)


def footprint_of_filled_nodes(project: Project, stations: Footprint, nodes: Box) -> Footprint:
    """The nodes that are near enough to a station to get an anomaly."""
    limit = project.grid.max_distance
    if limit == "none" or project.fill_in:
        return [nodes]
    distance = _USUAL_MAX_DISTANCE if isinstance(limit, str) else limit
    return [part for box in stations for part in common_part(widened(box, distance), nodes)]
