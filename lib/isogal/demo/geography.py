"""The outline of the synthetic world: loose sketches of coasts, ranges and borders, good to some tens of kilometres.

They only put each national coordinate system where it is valid. They are no statement about any real border.
"""

import numpy as np

from isogal.base.arrays import Array


def _points(text: str) -> Array:
    """Pairs of longitude and latitude."""
    return np.array([pair.split(",") for pair in text.split()], dtype=float)


SEA = _points("""
    -5,35 -0.3,39.5 0.9,40.9 2.2,41.4 3.2,41.9 3.05,43 3.9,43.5 5.1,43.35 6.2,43.05 7.3,43.7 8.1,43.9 8.8,44.42
    10.1,44 10.5,43 11.8,42.1 13,41.3 14.4,40.7 15.7,40 16.2,38 17,39.4 16.7,40.3 18.3,39.9 18,40.7 15.9,41.5
    16.1,41.9 14.8,42.05 14,42.7 13.6,43.6 12.4,44.2 12.25,44.7 12.5,44.95 12.25,45.35 13.1,45.7 13.7,45.75
    13.5,45.45 13.65,45.05 13.9,44.8 14.35,45.33 14.9,44.95 15.2,44.15 16,43.55 16.9,43.4 18.1,42.65 19.5,41.8
    19.4,40.4 20.7,39 21,35
""")
ISLANDS = (
    _points("9.4,43 9.55,42.1 9.2,41.4 8.7,41.7 8.6,42.4 9.25,42.7"),
    _points("9.2,41.2 9.8,40.5 9.6,39.1 8.5,39 8.2,40.9"),
)

# The axis, the half-width in kilometres, and the ruggedness from 0 to 1.
RANGES = (
    (_points("7.2,44.2 6.7,44.9 7,45.8 8.3,46.4 10.1,46.55 11.5,46.85 13,46.95 14.2,47.1"), 62, 1.0),
    (_points("11,46 12.2,46.4 13.7,46.35 14.6,46.4"), 30, 0.8),
    (_points("14,47.4 15.7,47.6"), 45, 0.55),
    (_points("8.9,44.6 10.5,44.25 12.2,43.7 13.5,42.4 15.4,40.7"), 38, 0.5),
    (_points("14.3,45.7 15.6,44.6 17.6,43.8 19.5,42.8 21,41"), 55, 0.5),
    (_points("18.3,49.1 20,49.2 22.5,49 24.8,47.6"), 48, 0.5),
    (_points("-1,43 2.4,42.5"), 40, 0.8),
    (_points("3,45.4 3.9,44.6"), 75, 0.35),
    (_points("5.8,46.2 7.1,47.2 8.2,48.2"), 28, 0.3),
    (_points("14,48.7 12.5,49.6 13,50.5 15.6,50.7 17.2,50.1"), 30, 0.28),
    (_points("9,42.5 9.1,41.8"), 25, 0.7),
)
# Light sediments, and a dense body at the inner edge of the arc.
BASIN = _points("8.3,45 10,44.95 11.9,44.6")
DENSE_BODY = _points("7.4,44.6 7.6,45.3 8.5,46")

BORDERS = {
    "AT": _points("""9.55,47.5 10.3,47.35 12.2,47.65 13,47.55 12.8,48.15 13.8,48.75 14.7,48.6 15,49 16.9,48.65
        17.1,48 16.5,47.6 16.1,46.85 14.6,46.4 13.7,46.52 12.4,46.7 12.1,47.05 10.45,46.85 9.55,47.05"""),
    "CH": _points("""6,46.15 7,47.45 8.6,47.75 9.55,47.5 9.55,47.05 10.45,46.85 10.15,46.25 9.3,46.45 9,45.85
        8.4,46.4 7.85,45.92 7,45.9 6.8,46.4"""),
    "CZ": _points("""13.8,48.75 12.5,49.6 12.15,50.3 14.3,51 16.3,50.65 18.8,49.55 17.2,48.85 16.9,48.65 15,49
        14.7,48.6"""),
    "DE": _points("""7.55,47.58 8.2,49 6.4,49.45 6,51 14.3,51 12.15,50.3 12.5,49.6 13.8,48.75 12.8,48.15 13,47.55
        12.2,47.65 10.3,47.35 9.55,47.5 8.6,47.75"""),
    "FR": _points("""2,42.4 3.3,42.4 7.6,43 7.6,44.15 6.9,44.4 6.7,45.1 7.1,45.4 7,45.9 6.8,46.4 6,46.15 7,47.45
        7.55,47.58 8.2,49 6.4,49.45 4.8,50 2.5,51 2,51"""),
    "HR": _points("""13.3,45.48 15.3,45.45 15.65,46.2 16.55,46.5 17.9,45.8 18.9,45.9 19.1,44.9 16.9,45.25 15.8,45.15
        16.2,44.2 17.6,43 16,43 13.3,44.7"""),
    "HU": _points("""16.1,46.85 16.5,47.6 17.1,48 18.7,47.78 20.6,48.55 22.15,48.4 22.85,47.95 22,47.5 21.1,46.25
        18.9,45.9 17.9,45.8 16.55,46.5"""),
    "IT": _points("""7.6,43.6 7.6,44.15 6.9,44.4 6.7,45.1 7.1,45.4 7,45.9 7.85,45.92 8.4,46.4 9,45.85 9.3,46.45
        10.15,46.25 10.45,46.85 12.1,47.05 12.4,46.7 13.7,46.52 13.45,46.2 13.85,45.62 12.9,45.2 17.4,41 11.5,41
        9.7,43.6"""),
    "SI": _points("""13.7,46.52 14.6,46.4 16.1,46.85 16.55,46.5 15.65,46.2 15.3,45.45 13.5,45.48 13.85,45.62
        13.45,46.2"""),
    "SK": _points("16.9,48.65 17.2,48.85 18.8,49.55 21.6,49.42 22.55,49.08 22.15,48.4 20.6,48.55 18.7,47.78 17.1,48"),
}

KILOMETRES_PER_DEGREE = np.array([77.3, 111.2])


def inside(outline: Array, longitude: Array, latitude: Array) -> Array:
    from matplotlib.path import Path

    points = np.column_stack([longitude.ravel(), latitude.ravel()])
    return Path(outline).contains_points(points).reshape(longitude.shape)


def along(line: Array, step: float) -> Array:
    """Points about `step` kilometres apart on a line."""
    run = np.concatenate([[0], np.cumsum(np.hypot(*(np.diff(line, axis=0) * KILOMETRES_PER_DEGREE).T))])
    stops = np.linspace(0, run[-1], round(run[-1] / step) + 1)
    return np.column_stack([np.interp(stops, run, line[:, 0]), np.interp(stops, run, line[:, 1])])


def distance_to(line: Array, longitude: Array, latitude: Array) -> Array:
    """Kilometres to a line, on a flat map."""
    from scipy.spatial import KDTree

    points = np.stack([longitude, latitude], axis=-1) * KILOMETRES_PER_DEGREE
    return KDTree(along(line, 8) * KILOMETRES_PER_DEGREE).query(points)[0]
