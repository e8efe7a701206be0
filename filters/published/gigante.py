"""Gigante 2024, Pisa: for a slow surface vehicle on a flat Earth, an attitude EKF and a position EKF on ranges."""

import math
from dataclasses import dataclass

import numpy as np

from filters import kalman
from filters.installation import ZERO, Setup
from filters.measurements import BeaconPosition, BeaconRanges, Imu
from filters.published.aided import Aided, AidedTuning, Core
from filters.published.attitude import UP, AttitudeEkf, cross, seen_in_body, triad
from filters.published.motion import Interval, Reckoning, Step, moved
from filters.settings import within
from hil.nav.earth import Array, gravity_m_s2
from hil.nav.quaternion import Floats, Quaternion, Triple

START_SIGMA = 0.0175
"""Of each element of the quaternion, and of the gyros' bias in rad/s."""
_STANDARD_GRAVITY_M_S2 = 9.80665
_NEAREST_M = 1e-6


@dataclass(frozen=True)
class Tuning(AidedTuning):
    gyro_noise: float = 2e-3
    """The attitude's process noise, rad/s/√Hz."""
    gyro_bias_walk: float = within(3e-5, 0)
    """rad/s/√s. The paper has 0."""
    gravity_noise: float = 0.15
    """Of one sample as a measurement of gravity, m/s². It must cover the vehicle's acceleration."""
    field_noise: float = 0.01
    """Of one sample of the magnetometer, gauss."""
    accel_noise: float = 0.1
    """The velocity's process noise, m/s²/√Hz. It must cover the accelerometers' bias, which has no state."""
    range_noise: float = 0.02
    """m."""
    start_ned: Triple = ZERO
    """Where it starts if distances come before any position from the hedgehog, m."""


def expected_readings(state: Array, gravity: float, field_n: Floats) -> tuple[Array, Array]:
    """What accelerometers and magnetometers read at rest, and its Jacobian in the attitude filter's state."""
    quat_nb = state[:4].tolist()
    (force_b, force_rows), (field_b, field_rows) = (seen_in_body(quat_nb, v) for v in ((0, 0, -gravity), field_n))
    jacobian = np.zeros((6, 7))
    jacobian[:, :4] = *force_rows, *field_rows
    return np.array((*force_b, *field_b)), jacobian


def expected_ranges(state: Array, beacons_ned: Array) -> tuple[Array, Array]:
    """The distances, and their Jacobian in position and velocity."""
    sights = state[:3] - beacons_ned
    distances = np.sqrt(np.vecdot(sights, sights))
    jacobian = np.zeros((len(sights), 6))
    jacobian[:, :3] = sights / np.maximum(distances, _NEAREST_M)[:, None]
    return distances, jacobian


def coasted(state: Array, acceleration_n: Array, dt: float) -> tuple[Array, Array]:
    """Position and velocity after a step, and its Jacobian."""
    transition = np.eye(6) + dt * np.eye(6, k=3)
    return transition @ state + np.concatenate([acceleration_n * (dt * dt / 2), acceleration_n * dt]), transition


class PositionEkf(Core):
    def __init__(self, tuning: Tuning, position_ned: Triple, gravity: float) -> None:
        self.state = np.array((*position_ned, *ZERO))
        self.covariance = np.diag(np.repeat((1.0, 0.5**2), 3))
        self._densities = np.diag(np.repeat((0.0, tuning.accel_noise**2), 3))
        self._range_variance, self._gravity_n = tuning.range_noise**2, np.array((0.0, 0.0, gravity))

    def predict(self, step: Step) -> None:
        self.state, transition = coasted(self.state, step.force_n + self._gravity_n, step.dt)
        self.covariance = kalman.predict(self.covariance, transition, self._densities * step.dt)

    def take(self, aid: BeaconPosition | BeaconRanges, arm_n: Triple, swing_n: Triple) -> None:
        if isinstance(aid, BeaconRanges):
            table = np.array([(*each.beacon_ned, each.distance_m) for each in aid.ranges])
            distances, jacobian = expected_ranges(self.state, table[:, :3] - arm_n)
            self.correct(table[:, 3] - distances, jacobian, np.full(len(table), self._range_variance))

    def reckoning(self, quat_nb: Quaternion) -> Reckoning:
        return Reckoning(self.state[3:].tolist(), quat_nb, float(self._gravity_n[2]), ZERO, None)

    def locate(self, offset_ned: Triple) -> tuple[None, Triple]:
        return None, moved(self.state[:3].tolist(), offset_ned, 1)


class BeaconEkf(Aided[Tuning, PositionEkf]):
    """Gigante's two decoupled EKFs for a slow vehicle, on the IMU with its magnetometer, and distances to beacons."""

    tuning_type = Tuning
    needs = ("imu", "beacons")
    aids = (BeaconPosition, BeaconRanges)

    def __init__(self, setup: Setup, tuning: Tuning) -> None:
        super().__init__(setup, tuning)
        origin = setup.origin
        self.gravity = (
            float(gravity_m_s2(math.radians(origin.lat), origin.height)) if origin else _STANDARD_GRAVITY_M_S2
        )
        self._noise = np.diag(np.repeat((tuning.gravity_noise**2, tuning.field_noise**2), 3))

    def restart(self) -> None:
        super().restart()
        self.attitude: AttitudeEkf | None = None

    def orient(self, sample: Imu, rate_b: Triple, dt: float) -> Quaternion | None:
        if self.attitude is None or self.field_n is None:
            return self._align(sample)
        self.attitude.predict(rate_b, dt, self.tuning.gyro_noise**2, self.tuning.gyro_bias_walk**2)
        readings = (*sample.force_b, *(sample.field_b or ()))
        expected, jacobian = expected_readings(self.attitude.state, self.gravity, self.field_n)
        count = len(readings)
        self.attitude.correct(readings - expected[:count], jacobian[:count], self._noise[:count, :count])
        return self.attitude.quat_nb

    def start(self, aid: BeaconPosition | BeaconRanges, arm_n: Triple, interval: Interval) -> PositionEkf:
        position_ned = moved(aid.position_ned, arm_n, -1) if isinstance(aid, BeaconPosition) else self.tuning.start_ned
        return PositionEkf(self.tuning, position_ned, self.gravity)

    def _align(self, sample: Imu) -> Quaternion | None:
        force_b, field_b = sample.force_b, sample.field_b or ZERO
        quat_nb = triad(force_b, field_b, UP, self.field_n or (1.0, 0.0, 0.0))
        if quat_nb:
            self.attitude = AttitudeEkf(quat_nb, START_SIGMA, START_SIGMA)
            # With no origin there is no model of the field: this sample stands in, and north is magnetic.
            size = math.hypot(*force_b)
            level, down = math.hypot(*cross(force_b, field_b)) / size, -float(np.dot(force_b, field_b)) / size
            self.field_n = self.field_n or (level, 0.0, down)
        return quat_nb
