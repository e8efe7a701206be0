"""WGS-84. Angles are radians unless their name ends in _deg. Functions take floats or arrays of them alike.

"NED" positions are Cartesian, in the plane that touches the ellipsoid's level at an origin. Velocities and attitude
are in the north-east-down frame of the place where the vehicle is.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

SEMI_MAJOR_AXIS_M = 6378137.0
FLATTENING = 1 / 298.257223563
ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)
EARTH_RATE_RAD_S = 7.292115e-5

# Somigliana's formula, from NIMA TR8350.2.
_EQUATOR_GRAVITY_M_S2 = 9.7803253359
_SOMIGLIANA_K = 0.00193185265241
_SPIN_RATIO = 0.00344978650684


def radii_m(lat: Any) -> tuple[Any, Any]:
    """The radii of curvature along the meridian and across it."""
    w_squared = 1 - ECCENTRICITY_SQUARED * np.sin(lat) ** 2
    transverse = SEMI_MAJOR_AXIS_M / np.sqrt(w_squared)
    return transverse * (1 - ECCENTRICITY_SQUARED) / w_squared, transverse


def gravity_m_s2(lat: Any, height_m: Any) -> Any:
    """Normal gravity, which includes the centrifugal part and points along the ellipsoid's normal."""
    sin_squared = np.sin(lat) ** 2
    surface = _EQUATOR_GRAVITY_M_S2 * (1 + _SOMIGLIANA_K * sin_squared)
    surface = surface / np.sqrt(1 - ECCENTRICITY_SQUARED * sin_squared)
    ratio = height_m / SEMI_MAJOR_AXIS_M
    return surface * (1 - 2 * (1 + FLATTENING + _SPIN_RATIO - 2 * FLATTENING * sin_squared) * ratio + 3 * ratio**2)


def geodetic_to_ecef(lat: Any, lon: Any, height_m: Any) -> Array:
    """Earth-centred coordinates, shape (..., 3)."""
    _, transverse = radii_m(lat)
    from_axis = (transverse + height_m) * np.cos(lat)
    z = (transverse * (1 - ECCENTRICITY_SQUARED) + height_m) * np.sin(lat)
    return np.stack([from_axis * np.cos(lon), from_axis * np.sin(lon), z], axis=-1)


def ecef_to_geodetic(position_e: ArrayLike) -> tuple[Any, Any, Any]:
    """Latitude, longitude and height by Bowring's method, which is good to 0.1 mm up to 100 km of height."""
    position = np.asarray(position_e, dtype=float)
    x, y, z = position[..., 0], position[..., 1], position[..., 2]
    from_axis = np.hypot(x, y)
    parametric = np.arctan2(z, from_axis * (1 - FLATTENING))
    sin, cos = np.sin(parametric), np.cos(parametric)
    bulge = ECCENTRICITY_SQUARED * SEMI_MAJOR_AXIS_M
    lat = np.arctan2(z + bulge / (1 - FLATTENING) * sin * sin * sin, from_axis - bulge * cos * cos * cos)
    sin = np.sin(lat)
    height_m = from_axis * np.cos(lat) + z * sin - SEMI_MAJOR_AXIS_M * np.sqrt(1 - ECCENTRICITY_SQUARED * sin * sin)
    return lat, np.arctan2(y, x), height_m


def mat_ne(lat: Any, lon: Any) -> Array:
    """The rotation from Earth-centred axes to north-east-down at a place, shape (..., 3, 3)."""
    sin_lat, cos_lat, sin_lon, cos_lon = np.sin(lat), np.cos(lat), np.sin(lon), np.cos(lon)
    mat = np.zeros((*np.shape(lat), 3, 3))
    mat[..., 0, 0], mat[..., 0, 1], mat[..., 0, 2] = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
    mat[..., 1, 0], mat[..., 1, 1] = -sin_lon, cos_lon
    mat[..., 2, 0], mat[..., 2, 1], mat[..., 2, 2] = -cos_lat * cos_lon, -cos_lat * sin_lon, -sin_lat
    return mat


class TangentPlane:
    """North, east and down in metres from an origin."""

    def __init__(self, lat_deg: float, lon_deg: float, height_m: float) -> None:
        self.lat_deg, self.lon_deg, self.height_m = lat_deg, lon_deg, height_m
        lat, lon = np.radians(lat_deg), np.radians(lon_deg)
        self.origin_e = geodetic_to_ecef(lat, lon, height_m)
        self.mat_oe = mat_ne(lat, lon)

    def to_ned(self, lat_deg: Any, lon_deg: Any, height_m: Any) -> Array:
        return (geodetic_to_ecef(np.radians(lat_deg), np.radians(lon_deg), height_m) - self.origin_e) @ self.mat_oe.T

    def to_ecef(self, position_ned: ArrayLike) -> Array:
        return self.origin_e + np.asarray(position_ned) @ self.mat_oe

    def to_geodetic(self, position_ned: ArrayLike) -> tuple[Any, Any, Any]:
        """Latitude and longitude in degrees, and height."""
        lat, lon, height_m = ecef_to_geodetic(self.to_ecef(position_ned))
        return np.degrees(lat), np.degrees(lon), height_m
