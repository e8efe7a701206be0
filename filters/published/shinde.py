"""Shinde 2024, WPI: unscented INS/GNSS, feed-forward against feedback.

Both have position, velocity and Euler angles as their first nine states.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from filters.installation import ZERO
from filters.measurements import GpsPosition, Imu
from filters.published.aided import Aided
from filters.published.attitude import UP, triad
from filters.published.geodetic import GPS_AIDS, GpsAid, GpsCore, GpsTuning, frame_rates, motion_rates
from filters.published.motion import Interval, Reckoning, Step
from filters.settings import within
from filters.unscented import Unscented, square_root
from hil.nav.earth import Array
from hil.nav.quaternion import IDENTITY, Quaternion, Triple, from_euler, to_euler
from hil.nav.rotation import euler_to_matrix, matrix_to_euler, rotate, wrap

_DEG = math.pi / 180
_START_ANGLES = [3 * _DEG, 3 * _DEG, 10 * _DEG]
_FORWARD: Triple = (1.0, 0.0, 0.0)


@dataclass(frozen=True)
class Tuning(GpsTuning):
    preset: Literal["metric", "printed"] = "metric"
    """`printed` takes the paper's P, Q and R, which treat degrees and metres alike, in place of all noise keys."""
    gyro_noise: float = 2e-3
    """rad/s/√Hz."""
    gyro_bias: float = 0.013
    """rad/s. The feed-forward filter has no state for it, and counts it as that much more noise."""
    gyro_bias_walk: float = within(5e-5, 0)
    """rad/s/√s; feedback only."""
    accel_noise: float = 0.02
    """m/s²/√Hz."""
    accel_bias: float = 0.1
    """m/s², treated like `gyro_bias`."""
    accel_bias_walk: float = within(5e-4, 0)
    """m/s²/√s; feedback only."""


def mechanised(states: Array, rate_b: Array, force_b: Array, dt: float) -> Array:
    """The first nine states of each row after a step: attitude, then velocity, then position."""
    position_rates, earth_n, transport_n = frame_rates(states)
    before_nb = euler_to_matrix(states[:, 6:9])
    after_nb = _rotations(-(earth_n + transport_n) * dt) @ before_nb @ _rotations(rate_b * dt)
    new = states[:, :9].copy()
    new[:, 6:] += wrap(matrix_to_euler(after_nb) - states[:, 6:9])
    new[:, 3:6] += motion_rates(states, rotate((before_nb + after_nb) / 2, force_b))[:, 3:] * dt
    new[:, :3] += (position_rates + frame_rates(new)[0]) * (dt / 2)
    return new


def _rotations(vectors: Array) -> Array:
    """Rodrigues' formula."""
    skews = np.zeros((*vectors.shape, 3))
    skews[..., (2, 0, 1), (1, 2, 0)] = vectors
    skews -= skews.mT.copy()
    angles = np.sqrt(np.vecdot(vectors, vectors))[..., None, None] + 1e-300
    return np.eye(3) + np.sin(angles) / angles * skews + 2 * (np.sin(angles / 2) / angles) ** 2 * (skews @ skews)


class Ukf(GpsCore):
    """Predicts by the unscented transform. Its measurement is linear, so there the transform is Kalman's update."""

    printed: ClassVar[Triple]
    """The paper's P, Q (taken to be for a second) and R, as multiples of the identity."""
    printed_units: ClassVar[list[float]]
    """Of the states after the ninth."""

    def __init__(self, tuning: Tuning, fix: GpsPosition, arm_n: Triple, quat_nb: Quaternion) -> None:
        sigmas, densities = self._noise(tuning)
        super().__init__(tuning, fix, arm_n, _START_ANGLES + sigmas)
        self.state[6:9] = to_euler(quat_nb)
        self._densities = np.diag(np.square([0.0] * 3 + densities))
        self._transform = Unscented(len(self.state), alpha=1.0, beta=0.4, kappa=1.0)
        if tuning.preset == "printed":
            units = np.square([_DEG, _DEG, 1, 1, 1, 1, _DEG, _DEG, _DEG, *self.printed_units])
            start, process, measurement = self.printed
            self.covariance, self._densities = start * np.diag(units), process * np.diag(units)
            self.fix_variances = measurement * units[:3] * np.square(self.metres_per_unit())
            self.velocity_variances = measurement * units[3:6]

    def predict(self, step: Step) -> None:
        points = self.state + self._transform.offsets(square_root(self.covariance))
        accel_bias, gyro_bias = self.biases(points)
        points[:, :9] = mechanised(points, step.rate_b - gyro_bias, step.force_b - accel_bias, step.dt)
        self.state, deviations = self._transform.mean(points)
        self.covariance = self._transform.covariance(deviations) + self._densities * step.dt

    def reckoning(self, quat_nb: Quaternion) -> Reckoning:
        accel_bias, gyro_bias = (bias.tolist() for bias in self.biases(self.state))
        own_nb = from_euler(*self.state[6:9].tolist())
        return Reckoning(self.state[3:6].tolist(), own_nb, self.gravity(), accel_bias, gyro_bias)

    @abstractmethod
    def biases(self, states: Array) -> tuple[Array, Array]:
        """What is taken off the accelerometers and the gyros."""

    @abstractmethod
    def _noise(self, tuning: Tuning) -> tuple[list[float], list[float]]:
        """The first sigmas of the states after the ninth, and the process noise of those after the third."""


class FeedForward(Ukf):
    """Twelve states. The last three are the position less the latest fix: nothing is fed back to the sensors."""

    printed = 1.0, 0.001, 0.1
    printed_units: ClassVar = [1.0] * 3

    def take(self, aid: GpsAid, arm_n: Triple, swing_n: Triple) -> None:
        super().take(aid, arm_n, swing_n)
        if isinstance(aid, GpsPosition):
            self.state[9:] = arm_n - self.offset_to(aid)
            mapping = np.eye(12)
            mapping[9:] = np.eye(3, 12) * np.array(self.metres_per_unit())[:, None]
            self.covariance = mapping @ self.covariance @ mapping.T + np.diag([0.0] * 9 + [*self.fix_variances])

    def biases(self, states: Array) -> tuple[Array, Array]:
        return np.zeros(3), np.zeros(3)

    def _noise(self, tuning: Tuning) -> tuple[list[float], list[float]]:
        accel, gyro = math.hypot(tuning.accel_noise, tuning.accel_bias), math.hypot(tuning.gyro_noise, tuning.gyro_bias)
        return [tuning.gps_noise] * 3, [accel] * 3 + [gyro] * 3 + [0.0] * 3


class Feedback(Ukf):
    """Fifteen states. The last six are the biases of accelerometers and gyros, which correct every sample."""

    printed = 5.0, 0.01, 0.01
    printed_units: ClassVar = [1.0] * 3 + [_DEG] * 3

    def biases(self, states: Array) -> tuple[Array, Array]:
        return states[..., 9:12], states[..., 12:]

    def _noise(self, tuning: Tuning) -> tuple[list[float], list[float]]:
        densities = tuning.accel_noise, tuning.gyro_noise, tuning.accel_bias_walk, tuning.gyro_bias_walk
        return [tuning.accel_bias] * 3 + [tuning.gyro_bias] * 3, np.repeat(densities, 3).tolist()


class _UnscentedIns(Aided[Tuning, Ukf]):
    tuning_type = Tuning
    needs = ("imu", "gps")
    aids = GPS_AIDS
    architecture: ClassVar[type[Ukf]]

    def orient(self, sample: Imu, rate_b: Triple, dt: float) -> Quaternion:
        return IDENTITY

    def start(self, aid: GpsAid, arm_n: Triple, interval: Interval) -> Ukf | None:
        """The magnetometer gives the first heading, and is not used again. Without one, that is north."""
        quat_nb = triad(interval.force_b, interval.field_b or ZERO, UP, self.field_n or ZERO)
        quat_nb = quat_nb or triad(interval.force_b, _FORWARD, UP, _FORWARD)
        if quat_nb is None or not isinstance(aid, GpsPosition):
            return None
        # With IDENTITY for an attitude, the arm is still in the body's axes.
        arm_n = tuple((euler_to_matrix(to_euler(quat_nb)) @ arm_n).tolist())
        return self.architecture(self.tuning, aid, arm_n, quat_nb)


class UkfFeedForward(_UnscentedIns):
    """Shinde's twelve-state unscented filter on the IMU and GPS, which leaves the sensors' biases in."""

    architecture = FeedForward


class UkfFeedback(_UnscentedIns):
    """Shinde's fifteen-state unscented filter on the IMU and GPS, which feeds both biases back."""

    architecture = Feedback
