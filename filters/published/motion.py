"""IMU samples on their way to a filter, and plain integration from the filter's moment to the present."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hil.nav.earth import Array
from hil.nav.quaternion import Floats, Quaternion, Triple, from_rotation_vector, multiply, rotate, to_matrix


class Interval(NamedTuple):
    """The means between two samples, and what was known at the second."""

    end_s: float
    rate_b: Triple
    force_b: Triple
    force_n: Triple
    quat_nb: Quaternion
    """`force_n` and this are of no use to a filter that has the attitude among its own states."""
    field_b: Triple | None


class Step(NamedTuple):
    """One prediction of a filter: the means of some intervals, and the attitude at their middle."""

    dt: float
    rate_b: Array
    force_b: Array
    force_n: Array
    mat_nb: Array


def merged(intervals: Sequence[Interval], lengths_s: Sequence[float]) -> Step:
    dt = sum(lengths_s)
    means = np.dot(lengths_s, [(*each.rate_b, *each.force_b, *each.force_n) for each in intervals]) / dt
    return Step(dt, means[:3], means[3:6], means[6:], np.array(to_matrix(intervals[len(intervals) // 2].quat_nb)))


def moved(start: Floats, rate: Floats, dt: float) -> Triple:
    return start[0] + rate[0] * dt, start[1] + rate[1] * dt, start[2] + rate[2] * dt


def midway(first: Floats, second: Floats) -> Triple:
    return (first[0] + second[0]) / 2, (first[1] + second[1]) / 2, (first[2] + second[2]) / 2


class Reckoning:
    """Good for a few seconds, since it leaves the Earth's rotation out. Plain floats: it runs on every sample."""

    def __init__(
        self, velocity_n: Floats, quat_nb: Quaternion, gravity: float, accel_bias: Floats, gyro_bias: Floats | None
    ) -> None:
        """With a `gyro_bias` it integrates the gyros; with None it takes each interval's attitude."""
        self.offset_ned: Triple = (0.0, 0.0, 0.0)
        self.velocity_n, self.quat_nb = velocity_n, quat_nb
        self._gravity, self._accel_bias, self._gyro_bias = gravity, accel_bias, gyro_bias

    def advance(self, interval: Interval, dt: float) -> None:
        if self._gyro_bias is None:
            self.quat_nb = interval.quat_nb
            north, east, down = moved(interval.force_n, rotate(self.quat_nb, self._accel_bias), -1)
        else:
            p, q, r = moved(interval.rate_b, self._gyro_bias, -1)
            half_turn = from_rotation_vector(p * dt / 2, q * dt / 2, r * dt / 2)
            middle = multiply(self.quat_nb, half_turn)
            self.quat_nb = multiply(middle, half_turn)
            north, east, down = rotate(middle, moved(interval.force_b, self._accel_bias, -1))
        before_n = self.velocity_n
        self.velocity_n = moved(before_n, (north, east, down + self._gravity), dt)
        self.offset_ned = moved(self.offset_ned, midway(before_n, self.velocity_n), dt)
