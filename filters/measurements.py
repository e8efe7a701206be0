"""What drivers hand to estimators.

`time_s` is the moment that was measured, on the host's monotonic clock, so a measurement is always somewhat old and
those of different devices come out of order. Vectors ending in _b are in the body's axes, with the device's mounting
taken out. Each holds for the place where its device sits: lever arms are the estimator's business.
"""

from typing import NamedTuple

from hil.nav.quaternion import Quaternion, Triple


class Imu(NamedTuple):
    time_s: float
    rate_b: Triple
    """rad/s."""
    force_b: Triple
    """Specific force, m/s^2."""
    field_b: Triple | None = None
    """Magnetic field, gauss."""
    quat_mb: Quaternion | None = None
    """The device's own attitude of the body, from magnetic north. Set `Estimator.wants_device_attitude` to get it."""
    restarted: bool = False
    """The device has been off since the last sample, so its biases are new."""


class GpsPosition(NamedTuple):
    time_s: float
    lat_deg: float
    lon_deg: float
    height_m: float | None = None
    """Above the ellipsoid; None with a two-dimensional fix."""
    hdop: float | None = None
    utc_s: float | None = None
    """The same moment in Unix time, once the receiver has stated a date."""


class GpsVelocity(NamedTuple):
    """Comes apart from the position of the same moment, and later. NMEA has no vertical velocity."""

    time_s: float
    north_m_s: float
    east_m_s: float


class BeaconPosition(NamedTuple):
    """The hedgehog's own solution. Ranges with the same time, if they are sent, follow it and are what it came from."""

    time_s: float
    position_ned: Triple
    """From the origin, m."""


class Range(NamedTuple):
    address: int
    beacon_ned: Triple
    distance_m: float


class BeaconRanges(NamedTuple):
    time_s: float
    ranges: tuple[Range, ...]
    """Never empty: the valid distances to beacons whose places are known."""


class BodyVelocity(NamedTuple):
    """Over the ground, from a Doppler log with bottom lock."""

    time_s: float
    velocity_b: Triple
    sigma_m_s: float


Measurement = Imu | GpsPosition | GpsVelocity | BeaconPosition | BeaconRanges | BodyVelocity
