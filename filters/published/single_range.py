"""Franco's filters on a wire: the IMU's own attitude and a Doppler log give the displacement between two distances."""

import math
from collections import deque
from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np

from filters.estimator import Estimate, Estimator, Status
from filters.installation import ZERO, Setup
from filters.measurements import BeaconRanges, BodyVelocity, Imu, Measurement, Range
from filters.published.aided import COASTING_AFTER_S, LONGEST_GAP_S
from filters.published.attitude import cross, earth_field_n, from_true_north
from filters.published.franco import Ekf, Lkf, Noise, RangeFilter, Ukf
from filters.published.motion import midway, moved
from filters.settings import within
from hil.nav.quaternion import Quaternion, Triple, rotate, to_euler

T = TypeVar("T")

_REMEMBERED = 256  # over two seconds of either device


@dataclass(frozen=True)
class Tuning:
    start_ned: Triple = ZERO
    """The first guess of the position, m. The EKF and the UKF need one within a few metres."""
    start_factor: float = within(1.0, 0.5, 2)
    """The first guess of the factor in the distances."""
    beacon: int | None = within(None, 0, 255)
    """The address of the beacon to use. If left out, the first that is heard."""
    q_position: float | None = None
    """Q of each position state, for one second. This and the next three default to the filter's own, below."""
    q_factor: float | None = None
    """Q of the factor's state."""
    q_range: float | None = None
    """Q of the linear filter's fifth state."""
    r_range: float | None = None
    """R, m²."""


class SingleRange(Estimator[Tuning]):
    tuning_type = Tuning
    needs = ("imu", "dvl", "beacons")
    wants_device_attitude = True
    filter_type: ClassVar[type[RangeFilter]]
    usual_noise: ClassVar[Noise]

    def __init__(self, setup: Setup, tuning: Tuning) -> None:
        super().__init__(setup, tuning)
        origin = setup.origin
        self._field_n = earth_field_n(setup, origin.lat, origin.lon) if origin else (1.0, 0.0, 0.0)
        self._address = tuning.beacon
        self._attitudes: deque[tuple[float, tuple[Quaternion, Triple]]] = deque(maxlen=_REMEMBERED)
        self._path: deque[tuple[float, tuple[Triple, Triple]]] = deque(maxlen=_REMEMBERED)
        """Dead reckoning of the body's origin from an arbitrary start, with its velocity."""
        self.filter: RangeFilter | None = None
        self._ranged_s, self._range_m = -math.inf, 0.0
        self._ranged_at: Triple = ZERO
        self._shift_ned: Triple = ZERO
        """From dead reckoning to the estimate."""
        self._variances: list[float] = []

    def take(self, measurement: Measurement) -> bool:
        if isinstance(measurement, Imu) and measurement.quat_mb:
            quat_nb = from_true_north(measurement.quat_mb, self._field_n)
            self._attitudes.append((measurement.time_s, (quat_nb, measurement.rate_b)))
        elif isinstance(measurement, BodyVelocity) and _is_fresh(self._attitudes, measurement.time_s):
            return self._reckon(measurement)
        elif isinstance(measurement, BeaconRanges) and _is_fresh(self._path, measurement.time_s):
            if self._address is None:
                self._address = measurement.ranges[0].address
            for each in measurement.ranges:
                if each.address == self._address:
                    return self._take_range(measurement.time_s, each)
        return True

    def estimate(self, now_s: float) -> Estimate:
        if self.filter is None:
            return Estimate()
        position, velocity_n = self._reckoned(now_s)
        angles = to_euler(self._attitudes[-1][1][0])
        growth = self._noise().position * max(now_s - self._ranged_s, 0.0)
        north, east, down = (math.sqrt(variance + growth) for variance in self._variances)
        status: Status = "ok" if now_s < self._ranged_s + COASTING_AFTER_S else "coasting"
        position_ned = moved(position, self._shift_ned, 1)
        return Estimate(status, None, position_ned, (north, east, down), velocity_n, angles[:2], angles[2])

    def _noise(self) -> Noise:
        given = self.tuning.q_position, self.tuning.q_factor, self.tuning.r_range, self.tuning.q_range
        return Noise(*(own or usual for own, usual in zip(given, self.usual_noise, strict=True)))

    def _reckon(self, measured: BodyVelocity) -> bool:
        quat_nb, rate_b = _latest(self._attitudes, measured.time_s)[1]
        velocity_n = rotate(quat_nb, moved(measured.velocity_b, cross(rate_b, self.setup.lever_arm("dvl")), -1))
        position = ZERO
        if self._path:
            last_s, (position, last_velocity_n) = self._path[-1]
            if measured.time_s <= last_s:
                return False
            position = moved(position, midway(last_velocity_n, velocity_n), measured.time_s - last_s)
        self._path.append((measured.time_s, (position, velocity_n)))
        return True

    def _reckoned(self, time_s: float) -> tuple[Triple, Triple]:
        then_s, (position, velocity_n) = _latest(self._path, time_s)
        return moved(position, velocity_n, time_s - then_s), velocity_n

    def _take_range(self, time_s: float, measured: Range) -> bool:
        if time_s <= self._ranged_s:
            return False
        arm_n = rotate(_latest(self._attitudes, time_s)[1][0], self.setup.lever_arm("beacons"))
        hedgehog = moved(self._reckoned(time_s)[0], arm_n, 1)
        if self.filter is None:
            guess = np.add(self.tuning.start_ned, arm_n) - measured.beacon_ned
            state = self.filter_type.state_of(guess, self.tuning.start_factor, measured.distance_m)
            self.filter = self.filter_type(state, self._noise())
        else:
            ranges_m = np.array(self._range_m), np.array(measured.distance_m)
            self.filter.step(np.subtract(hedgehog, self._ranged_at), *ranges_m, time_s - self._ranged_s)
        self._ranged_s, self._range_m, self._ranged_at = time_s, measured.distance_m, hedgehog
        self._shift_ned = tuple((self.filter.position + measured.beacon_ned - hedgehog).tolist())
        self._variances = self.filter.position_covariance.diagonal().tolist()
        return True


def _is_fresh(history: deque[tuple[float, T]], time_s: float) -> bool:
    return bool(history) and time_s < history[-1][0] + LONGEST_GAP_S


def _latest(history: deque[tuple[float, T]], time_s: float) -> tuple[float, T]:
    return next((entry for entry in reversed(history) if entry[0] <= time_s), history[0])


class SingleRangeLkf(SingleRange):
    """Franco's linear filter on one beacon, a Doppler log and the IMU's attitude. It converges from any start."""

    filter_type = Lkf
    usual_noise = Noise(0.2405, 0.0021, 0.6922, 0.0125)


class SingleRangeEkf(SingleRange):
    """Franco's four-state EKF on one beacon, a Doppler log and the IMU's attitude."""

    filter_type = Ekf
    usual_noise = Noise(0.7264, 0.0120, 0.9982)


class SingleRangeUkf(SingleRange):
    """Franco's augmented unscented filter on one beacon, a Doppler log and the IMU's attitude."""

    filter_type = Ukf
    # The transform reads Franco's large Q as a real spread about the beacon, and settles metres off, as he found.
    usual_noise = Noise(1e-3, 1e-6, 1e-2)
