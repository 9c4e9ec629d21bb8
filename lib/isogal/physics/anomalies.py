"""The anomaly formulas, for stations, fill-in points and grid nodes alike.

Every term is in mGal, an attraction is positive downward, and a result is NaN wherever one of its terms is.
"""

from isogal.base.arrays import Array

Term = Array | float


def free_air_anomaly(gravity: Array, normal: Term, atmosphere: Term) -> Array:
    """Observed less normal gravity at the station's height, plus the atmospheric correction.

    Examples
    --------
    >>> free_air_anomaly(980_500.0, normal=980_450.0, atmosphere=0.75)
    50.75
    """
    return gravity - normal + atmosphere


def simple_bouguer_anomaly(free_air: Array, cap: Term) -> Array:
    """Remove the attraction of a spherical cap of rock from height 0 to the station."""
    return free_air - cap


def terrain_correction(cap: Array, mass: Term) -> Array:
    """The attraction of the spherical cap less that of the real rock, which is the mass correction."""
    return cap - mass


def topographic_effect(mass: Array, sea: Term = 0.0, lakes: Term = 0.0, ice: Term = 0.0) -> Array:
    """The attraction of the rock, less that of each other body at the density of rock less its own."""
    return mass - sea - lakes - ice


def complete_bouguer_anomaly(
    free_air: Array, mass: Array, sea: Term = 0.0, lakes: Term = 0.0, ice: Term = 0.0
) -> Array:
    """Remove the `topographic_effect` from a free-air anomaly.

    Examples
    --------
    >>> complete_bouguer_anomaly(50.0, mass=113.0, sea=2.0)
    -61.0
    """
    return free_air - topographic_effect(mass, sea, lakes, ice)


def free_air_from_bouguer(bouguer: Array, mass: Array, sea: Term = 0.0, lakes: Term = 0.0, ice: Term = 0.0) -> Array:
    """The inverse of `complete_bouguer_anomaly`."""
    return bouguer + topographic_effect(mass, sea, lakes, ice)


def isostatic_residual(bouguer: Array, roots: Term, distant: Term = 0.0) -> Array:
    """Remove the attraction of the Airy roots within the radius, and of the compensated relief beyond it."""
    return bouguer - roots - distant
