"""The attraction of rock, water and ice.

A `Topography` is nested DEMs as one surface. A `Layer` is a body on it: `Rock`, `Sea`, `Lakes` or `Ice`. `attraction`
sums a layer's attraction at stations, keeping its coarse cells in a `TileStore`. A body between any two surfaces is the
difference of two `Rock` layers.
"""

from isogal.terrain.attraction import Attraction, IntegrationSettings, attraction
from isogal.terrain.height_raster import height_rasters
from isogal.terrain.layers import Ice, Lakes, Layer, Rock, Sea
from isogal.terrain.opening import open_topography
from isogal.terrain.tile_store import TileStore
from isogal.terrain.topography import Topography

__all__ = [
    "Attraction",
    "Ice",
    "IntegrationSettings",
    "Lakes",
    "Layer",
    "Rock",
    "Sea",
    "TileStore",
    "Topography",
    "attraction",
    "height_rasters",
    "open_topography",
]
