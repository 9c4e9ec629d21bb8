"""What the compiled loops of `near` and `far` know of the stations.

Each loop adds to `pulls`, whose axes are station, zone and two terms. The first is the relief against the reference
level, in metres. The second is what a varying density adds to that of the station's own density, in m kg/m³.
"""

from typing import NamedTuple

import numpy as np

from isogal.base.arrays import Array
from isogal.base.compiled import kernel
from isogal.terrain.sums import Ring

# In degrees, added before a station is rounded to a corner of cells. Round coordinates often lie midway between two
# corners, where two kernels could round apart, and so count a row of cells twice or not at all.
NUDGE = 1e-10 / np.pi


class Sites(NamedTuple):
    """Stations, and how one face is summed around them. Arrays have a row for each station."""

    longitude: Array
    latitude: Array
    height: Array
    # The radius of curvature, and the station's distances from the Earth's axis and the equator's plane at height 0.
    radius: Array
    from_axis: Array
    from_equator: Array
    density: Array
    # These two have a column for each zone.
    reference: Array
    shift: Array
    # Of the zones, in metres along the ellipsoid.
    edges: Array
    fading: float


@kernel(allocates=False)
def ring_of(sites: Sites, station: int, zone: int, reference: float) -> Ring:
    height, radius = sites.height[station], sites.radius[station]
    inner, outer = sites.edges[zone], sites.edges[zone + 1]
    # From arcs on the ellipsoid to chords at the station's height.
    stretch = 1 + height / radius
    return Ring(
        np.float32(stretch * inner * (1 - (inner / radius) ** 2 / 24) if inner else -1e9),
        np.float32(stretch * outer * (1 - (outer / radius) ** 2 / 24)),
        np.float32(height),
        np.float32(reference - height),
        np.float32(sites.shift[station, zone]),
        np.float32(sites.fading),
        np.float32(1 / (radius + height)),
    )
