"""Ellingsen 2008, NTNU: a GPS-aided INS for a small boat, which trusts the 3DM-GX1's own attitude."""

from dataclasses import dataclass

import numpy as np

from filters import kalman
from filters.measurements import GpsPosition, Imu
from filters.published.aided import Aided
from filters.published.attitude import from_true_north
from filters.published.geodetic import GPS_AIDS, GpsAid, GpsCore, GpsTuning, motion_rates
from filters.published.motion import Interval, Step
from filters.settings import within
from hil.nav.earth import Array
from hil.nav.quaternion import Quaternion, Triple


@dataclass(frozen=True)
class Tuning(GpsTuning):
    gps_height_noise: float = 0.1
    """How far the boat may be from its constant height, m."""
    height: float | None = within(None, -20_000, 100_000)
    """The boat's height above the ellipsoid, m. If left out, the origin's, or else that of the first fix."""
    accel_noise: float = 0.1
    """m/s²/√Hz. It must cover what the device's attitude gets wrong."""
    accel_bias: float = 0.3
    """At the start, m/s²."""
    accel_bias_walk: float = 0.01
    """m/s²/√s."""


def runge_kutta(motion: Array, force_n: Array, dt: float) -> Array:
    first = motion_rates(motion, force_n)
    second = motion_rates(motion + first * (dt / 2), force_n)
    third = motion_rates(motion + second * (dt / 2), force_n)
    fourth = motion_rates(motion + third * dt, force_n)
    return motion + (first + 2 * second + 2 * third + fourth) * (dt / 6)


def error_transition(metres_per_unit: Triple, dt: float) -> Array:
    """For the errors of position, velocity and bias, the last in north, east and down."""
    system = np.zeros((9, 9))
    system[:3, 3:6], system[3:6, 6:] = np.diag(np.divide(dt, metres_per_unit)), -dt * np.eye(3)
    return np.eye(9) + system + system @ system / 2


class ErrorFilter(GpsCore):
    """The state is the INS's own, with the bias in the body's axes. The covariance is that of its errors."""

    def __init__(self, tuning: Tuning, fix: GpsPosition, arm_n: Triple, height_m: float) -> None:
        super().__init__(tuning, fix, arm_n, [tuning.accel_bias] * 3)
        self.state[2] = self._height_m = height_m
        self._densities = np.diag(np.repeat((0.0, tuning.accel_noise**2, tuning.accel_bias_walk**2), 3))
        self._mean_mat_nb, self._averaged_s = np.eye(3), 0.0

    def predict(self, step: Step) -> None:
        self.state[:6] = runge_kutta(self.state[:6], step.force_n - step.mat_nb @ self.state[6:], step.dt)
        transition = error_transition(self.metres_per_unit(), step.dt)
        self.covariance = kalman.predict(self.covariance, transition, self._densities * step.dt)
        self._averaged_s += step.dt
        self._mean_mat_nb += (step.mat_nb - self._mean_mat_nb) * (step.dt / self._averaged_s)

    def take(self, aid: GpsAid, arm_n: Triple, swing_n: Triple) -> None:
        if isinstance(aid, GpsPosition):
            aid, arm_n = aid._replace(height_m=self._height_m), (arm_n[0], arm_n[1], 0.0)
        super().take(aid, arm_n, swing_n)
        self._averaged_s = 0.0

    def apply(self, change: Array) -> None:
        self.state[:6] += change[:6]
        self.state[6:] += change[6:] @ self._mean_mat_nb


class InsGps9(Aided[Tuning, ErrorFilter]):
    """Ellingsen's nine-state error filter for a boat, on the IMU's own attitude and GPS."""

    tuning_type = Tuning
    needs = ("imu", "gps")
    aids = GPS_AIDS
    wants_device_attitude = True

    def orient(self, sample: Imu, rate_b: Triple, dt: float) -> Quaternion | None:
        return from_true_north(sample.quat_mb, self.field_n) if sample.quat_mb and self.field_n else None

    def start(self, aid: GpsAid, arm_n: Triple, interval: Interval) -> ErrorFilter | None:
        if not isinstance(aid, GpsPosition):
            return None
        height_m, origin = self.tuning.height, self.setup.origin
        if height_m is None:
            height_m = origin.height if origin else (aid.height_m or 0.0) + self.setup.lever_arm("gps")[2]
        return ErrorFilter(self.tuning, aid, arm_n, height_m - self.setup.lever_arm("imu")[2])
