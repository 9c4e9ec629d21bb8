"""The stations' geometry, as the compiled loops of the near and far zones take it.

Each loop adds to `attractions`, whose axes are station, zone and two terms. The first is the relief against the
reference level, in metres. The second is what a varying density adds to the station's own, in m kg/m³.
"""

from typing import NamedTuple

import numpy as np

from isogal.base.arrays import Array
from isogal.base.jit import kernel
from isogal.terrain.kernels import Ring

# In degrees, added before a station is rounded to a corner of cells. Round coordinates often lie midway between two
# corners, where two kernels could round apart, and so count a row of cells twice or not at all.
NUDGE = 1e-10 / np.pi


class StationGeometry(NamedTuple):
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
def ring_of(geometry: StationGeometry, station: int, zone: int, reference: float) -> Ring:
    height = geometry.height[station]
    radius = geometry.radius[station]
    inner, outer = geometry.edges[zone], geometry.edges[zone + 1]
    # From arcs on the ellipsoid to chords at the station's height.
    stretch = 1 + height / radius
    return Ring(
        np.float32(stretch * inner * (1 - (inner / radius) ** 2 / 24) if inner else -1e9),
        np.float32(stretch * outer * (1 - (outer / radius) ** 2 / 24)),
        np.float32(height),
        np.float32(reference - height),
        np.float32(geometry.shift[station, zone]),
        np.float32(geometry.fading),
        np.float32(1 / (radius + height)),
    )
