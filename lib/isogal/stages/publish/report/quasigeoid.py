"""The report's map of the residuals at the control points."""

import math
from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from isogal.geopotential.stokes.control_fit import ControlPoint
from isogal.physics.ellipsoid import wrap_longitude

_WIDTH, _HEIGHT, _MARGIN = 480, 360, 44
_LARGEST_RADIUS = 12.0
_ABOVE, _BELOW = "#c6415a", "#1f5c99"
_DOT = Markup('<circle cx="{:.1f}" cy="{:.1f}" r="{:.1f}" fill="{}" opacity="0.75"><title>{}</title></circle>')
_TEXT = Markup('<text x="{:.1f}" y="{:.1f}" text-anchor="{}">{}</text>')


def residual_map(points: Sequence[ControlPoint]) -> Markup:
    """A dot for each point, whose area shows its residual less the mean. Both axes have the same scale."""
    longitude = wrap_longitude([point["longitude"] for point in points], points[0]["longitude"])
    latitude = np.array([point["latitude"] for point in points])
    centimetres = 100 * np.array([point["residual"] for point in points])
    centimetres -= centimetres.mean()
    east = longitude * math.cos(math.radians(latitude.mean()))
    scale = min((_WIDTH - 3 * _MARGIN) / max(np.ptp(east), 1e-3), (_HEIGHT - 2 * _MARGIN) / max(np.ptp(latitude), 1e-3))
    x = (_WIDTH + _MARGIN) / 2 + scale * (east - (east.min() + east.max()) / 2)
    y = _HEIGHT / 2 - scale * (latitude - (latitude.min() + latitude.max()) / 2)
    largest = max(float(np.abs(centimetres).max()), 0.1)
    radii = np.maximum(_LARGEST_RADIUS * np.sqrt(np.abs(centimetres) / largest), 1)
    parts = [
        _DOT.format(*place, _ABOVE if value > 0 else _BELOW, f"{point['station_id']}: {value:+.1f} cm")
        for *place, value, point in zip(x, y, radii, centimetres, points, strict=True)
    ]
    for row in {int(x.argmin()), int(x.argmax())}:
        parts.append(_TEXT.format(x[row], y.max() + 30, "middle", f"{float(wrap_longitude(longitude[row])):.2f}°"))
    for row in {int(y.argmin()), int(y.argmax())}:
        parts.append(_TEXT.format(x.min() - 18, y[row] + 4, "end", f"{latitude[row]:.2f}°"))
    parts.append(_TEXT.format(4, 12, "start", f"The largest dot is {largest:.1f} cm"))
    frame = Markup('<svg viewBox="0 0 {} {}" role="img" aria-label="Map of the residuals">{}</svg>')
    return frame.format(_WIDTH, _HEIGHT, Markup().join(parts))
