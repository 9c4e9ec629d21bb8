"""The attraction of rock, water and ice.

A `Ground` is nested DEMs as one surface. A `Layer` is a body on it: `Rock`, `Sea`, `Lakes` or `Ice`. `attraction`
sums a layer's pull at stations, keeping its coarse cells in a `TileStore`. A body between any two surfaces is the
difference of two `Rock` layers.
"""

from isogal.terrain.attraction import Attraction, Integration, attraction
from isogal.terrain.ground import Ground, ground_of
from isogal.terrain.layers import Ice, Lakes, Layer, Rock, Sea
from isogal.terrain.relief import open_reliefs
from isogal.terrain.store import TileStore

__all__ = [
    "Attraction",
    "Ground",
    "Ice",
    "Integration",
    "Lakes",
    "Layer",
    "Rock",
    "Sea",
    "TileStore",
    "attraction",
    "ground_of",
    "open_reliefs",
]
