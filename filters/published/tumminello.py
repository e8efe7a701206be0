"""Tumminello 2022, Pisa: for a drone, an attitude EKF on Q-TRIAD's quaternion that feeds a position EKF on GPS."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from filters import kalman
from filters.installation import ZERO
from filters.measurements import GpsPosition, Imu
from filters.published.aided import Aided
from filters.published.attitude import UP, AttitudeEkf, triad
from filters.published.geodetic import GPS_AIDS, GpsAid, GpsCore, GpsTuning, motion_jacobian, motion_rates
from filters.published.motion import Interval, Step, moved
from filters.settings import within
from hil.nav.earth import Array
from hil.nav.quaternion import Quaternion, Triple

_QUATERNION_ROWS = np.eye(4, 7)


@dataclass(frozen=True)
class Tuning(GpsTuning):
    gyro_noise: float = 1e-3
    """rad/s/√Hz."""
    gyro_bias: float = 0.02
    """At the start, rad/s."""
    gyro_bias_walk: float = within(3e-5, 0)
    """rad/s/√s."""
    triad_noise_deg: float = 5.0
    """Of the attitude that one sample gives. It must cover the vehicle's acceleration."""
    triad_anchor: Literal["field", "gravity"] = "field"
    """The direction that TRIAD matches exactly. With gravity, a level accelerometer's bias passes for tilt."""
    accel_noise: float = 0.05
    """m/s²/√Hz. It must cover the error of the attitude."""
    accel_bias: float = 0.1
    """At the start, m/s²."""
    accel_bias_walk: float = within(1e-3, 0)
    """m/s²/√s."""


def stepped(state: Array, step: Step) -> tuple[Array, Array]:
    """The nine states after Euler's step, and its Jacobian."""
    rates, system = np.zeros(9), np.zeros((9, 9))
    rates[:6] = motion_rates(state, step.force_n - step.mat_nb @ state[6:])
    system[:6, :6], system[3:6, 6:] = motion_jacobian(state), -step.mat_nb
    return state + rates * step.dt, np.eye(9) + system * step.dt


class PositionEkf(GpsCore):
    def __init__(self, tuning: Tuning, fix: GpsPosition, arm_n: Triple) -> None:
        super().__init__(tuning, fix, arm_n, [tuning.accel_bias] * 3)
        self._densities = np.diag(np.repeat((0.0, tuning.accel_noise**2, tuning.accel_bias_walk**2), 3))

    def predict(self, step: Step) -> None:
        self.state, transition = stepped(self.state, step)
        self.covariance = kalman.predict(self.covariance, transition, self._densities * step.dt)


class CascadeEkf(Aided[Tuning, PositionEkf]):
    """Tumminello's two EKFs in cascade for a drone, on the IMU with its magnetometer, and GPS."""

    tuning_type = Tuning
    needs = ("imu", "gps")
    aids = GPS_AIDS

    def restart(self) -> None:
        super().restart()
        self.attitude: AttitudeEkf | None = None

    def orient(self, sample: Imu, rate_b: Triple, dt: float) -> Quaternion | None:
        tuning, measured = self.tuning, self._triad(sample)
        sigma = math.radians(tuning.triad_noise_deg) / 2
        if self.attitude is None:
            self.attitude = AttitudeEkf(measured, sigma, tuning.gyro_bias) if measured else None
            return measured
        self.attitude.predict(rate_b, dt, tuning.gyro_noise**2, tuning.gyro_bias_walk**2)
        if measured:
            expected = self.attitude.state[:4]
            # q and -q are one attitude.
            nearer = np.multiply(measured, math.copysign(1, expected @ measured))
            self.attitude.correct(nearer - expected, _QUATERNION_ROWS, sigma**2 * np.eye(4))
        return self.attitude.quat_nb

    def start(self, aid: GpsAid, arm_n: Triple, interval: Interval) -> PositionEkf | None:
        return PositionEkf(self.tuning, aid, arm_n) if isinstance(aid, GpsPosition) else None

    def _triad(self, sample: Imu) -> Quaternion | None:
        if sample.field_b is None or self.field_n is None:
            return None
        force_b = moved(sample.force_b, self.core.state[6:].tolist() if self.core else ZERO, -1)
        if self.tuning.triad_anchor == "field":
            return triad(sample.field_b, force_b, self.field_n, UP)
        return triad(force_b, sample.field_b, UP, self.field_n)
