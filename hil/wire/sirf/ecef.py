"""MID 2's Earth-centred axes as latitude, longitude and north-east-down. Codecs depend on neither numpy nor hil.nav."""

import math
from collections.abc import Sequence

_EQUATOR_RADIUS_M = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_ITERATIONS = 5  # each gains two digits, from a first guess that is exact on the ellipsoid


def local_motion(position_e: Sequence[float], velocity_e: Sequence[float]) -> dict[str, float]:
    x, y, z = position_e
    from_axis, lon = math.hypot(x, y), math.atan2(y, x)
    lat = math.atan2(z, from_axis * (1 - _ECCENTRICITY_SQUARED))
    for _ in range(_ITERATIONS):
        normal_m = _EQUATOR_RADIUS_M / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(lat) ** 2)
        lat = math.atan2(z + _ECCENTRICITY_SQUARED * normal_m * math.sin(lat), from_axis)
    vx, vy, vz = velocity_e
    outward = vx * math.cos(lon) + vy * math.sin(lon)
    return {
        "lat": math.degrees(lat),
        "lon": math.degrees(lon),
        "height": from_axis * math.cos(lat) + z * math.sin(lat) - _EQUATOR_RADIUS_M**2 / normal_m,
        "vn": vz * math.cos(lat) - outward * math.sin(lat),
        "ve": vy * math.cos(lon) - vx * math.sin(lon),
        "vd": -vz * math.sin(lat) - outward * math.cos(lat),
    }
