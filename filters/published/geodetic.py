"""Motion over the WGS-84 ellipsoid, and GPS as its aid. States begin with latitude, longitude, height, NED velocity."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from filters.kalman import skew
from filters.measurements import GpsPosition, GpsVelocity
from filters.published.aided import AidedTuning, Core
from filters.published.motion import Reckoning
from hil.nav.earth import EARTH_RATE_RAD_S, SEMI_MAJOR_AXIS_M, Array, gravity_m_s2, radii_m
from hil.nav.quaternion import Quaternion, Triple
from hil.nav.rotation import wrap

_ANY_SPEED_M_S = 20.0


class GpsClimb(NamedTuple):
    """The vertical velocity, which the papers' simulated receivers give and NMEA does not."""

    time_s: float
    down_m_s: float


GpsAid = GpsPosition | GpsVelocity | GpsClimb
GPS_AIDS = GpsPosition, GpsVelocity, GpsClimb


def frame_rates(state: Array) -> tuple[Array, Array, Array]:
    """The rates of latitude, longitude and height; the Earth's rate; the transport rate. Any leading axes are kept."""
    lat, _, height_m, north, east, down = state.T[:6]
    meridian, transverse = radii_m(lat)
    sin, cos = np.sin(lat), np.cos(lat)
    lat_rate, lon_rate = north / (meridian + height_m), east / ((transverse + height_m) * cos)
    earth_n = EARTH_RATE_RAD_S * np.array((cos, 0 * cos, -sin))
    return np.array((lat_rate, lon_rate, -down)).T, earth_n.T, np.array((lon_rate * cos, -lat_rate, -lon_rate * sin)).T


def motion_rates(state: Array, force_n: Array) -> Array:
    """The navigation equation: the derivatives of the first six states."""
    position_rates, earth_n, transport_n = frame_rates(state)
    (p, q, r), (lat, _, height_m, north, east, down) = (2 * earth_n + transport_n).T, state.T[:6]
    rest = r * east - q * down, p * down - r * north, q * north - p * east + gravity_m_s2(lat, height_m)
    return np.concatenate([position_rates, force_n + np.array(rest).T], axis=-1)


def motion_jacobian(state: Array) -> Array:
    """Of `motion_rates`, with the radii and gravity held constant in latitude, which costs under 1e-7 a second."""
    (lat, _, height_m), velocity_n = state[:3], state[3:6]
    to_north, to_east = (1 / (radius + height_m) for radius in radii_m(lat))
    sin, cos, tan = math.sin(lat), math.cos(lat), math.tan(lat)
    (lat_rate, lon_rate, _), earth_n, transport_n = frame_rates(state)
    spin_by_lat = -2 * EARTH_RATE_RAD_S * np.array((sin, 0, cos)) - (0, 0, lon_rate / cos)
    spin_by_velocity = np.array(((0, to_east, 0), (-to_north, 0, 0), (0, -to_east * tan, 0)))
    jacobian = np.zeros((6, 6))
    jacobian[:3, 3:] = np.diag((to_north, to_east / cos, -1))
    jacobian[0, 2], jacobian[1, 0], jacobian[1, 2] = -lat_rate * to_north, lon_rate * tan, -lon_rate * to_east
    jacobian[3:, 0] = skew(velocity_n) @ spin_by_lat
    jacobian[3:, 2] = skew(velocity_n) @ (-transport_n * (to_east, to_north, to_east))
    jacobian[5, 2] -= 2 * gravity_m_s2(lat, height_m) / SEMI_MAJOR_AXIS_M
    jacobian[3:, 3:] = skew(velocity_n) @ spin_by_velocity - skew(2 * earth_n + transport_n)
    return jacobian


@dataclass(frozen=True)
class GpsTuning(AidedTuning):
    gps_noise: float = 2.1
    """Of a fix along each horizontal axis, taken to be white, m."""
    gps_height_noise: float = 4.0
    """m."""
    gps_velocity_noise: float = 0.1
    """m/s along each axis."""


class GpsCore(Core):
    """Starts at a fix, with no idea of its speed. Its next three states are the accelerometers' bias."""

    def __init__(self, tuning: GpsTuning, fix: GpsPosition, arm_n: Triple, more_sigmas: list[float]) -> None:
        self.state = np.zeros(6 + len(more_sigmas))
        self.state[:3] = math.radians(fix.lat_deg), math.radians(fix.lon_deg), fix.height_m or 0.0
        metres = np.array(self.metres_per_unit())
        self.state[:3] -= arm_n / metres
        self.fix_variances = np.square((tuning.gps_noise, tuning.gps_noise, tuning.gps_height_noise))
        self.velocity_variances = np.full(3, tuning.gps_velocity_noise**2)
        sigmas = [_ANY_SPEED_M_S] * 3 + more_sigmas
        self.covariance = np.diag([*self.fix_variances / metres**2, *np.square(sigmas)])

    def metres_per_unit(self) -> Triple:
        lat, _, height_m = self.state[:3].tolist()
        meridian, transverse = radii_m(lat)
        return float(meridian + height_m), float(transverse + height_m) * math.cos(lat), -1.0

    def take(self, aid: GpsAid, arm_n: Triple, swing_n: Triple) -> None:
        rows = np.eye(6, len(self.state))
        if isinstance(aid, GpsVelocity):
            residual = np.subtract((aid.north_m_s, aid.east_m_s), swing_n[:2]) - self.state[3:5]
            self.correct(residual, rows[3:5], self.velocity_variances[:2])
        elif isinstance(aid, GpsClimb):
            self.correct(aid.down_m_s - swing_n[2] - self.state[5:6], rows[5:], self.velocity_variances[2:])
        else:
            axes = 2 if aid.height_m is None else 3
            jacobian = rows[:3] * np.array(self.metres_per_unit())[:, None]
            self.correct((self.offset_to(aid) - arm_n)[:axes], jacobian[:axes], self.fix_variances[:axes])

    def offset_to(self, fix: GpsPosition) -> Array:
        lat, lon, height_m = self.state[:3]
        rise_m = 0.0 if fix.height_m is None else fix.height_m - height_m
        steps = math.radians(fix.lat_deg) - lat, wrap(math.radians(fix.lon_deg) - lon), rise_m
        return np.multiply(steps, self.metres_per_unit())

    def gravity(self) -> float:
        return float(gravity_m_s2(self.state[0], self.state[2]))

    def reckoning(self, quat_nb: Quaternion) -> Reckoning:
        return Reckoning(self.state[3:6].tolist(), quat_nb, self.gravity(), self.state[6:9].tolist(), None)

    def locate(self, offset_ned: Triple) -> tuple[Triple, None]:
        (lat, lon, height_m), (north, east, _) = self.state[:3].tolist(), self.metres_per_unit()
        lat, lon = lat + offset_ned[0] / north, wrap(lon + offset_ned[1] / east)
        if abs(lat) > math.pi / 2:
            raise FloatingPointError("the latitude has run past a pole")
        return (math.degrees(lat), math.degrees(lon), height_m - offset_ned[2]), None
