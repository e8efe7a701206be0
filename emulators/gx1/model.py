"""The sensors' errors on top of the true motion. Columns are the field, the specific force and the rate, x y z each."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from emulators.gx1.settings import Gx1Settings
from hil.devices.site import Site
from hil.files.schema import Vector
from hil.nav.earth import Array

_CALIBRATED_AT_C = 25.0
_VIBRATION_PHASES = np.tile(np.radians([0.0, 180.0, 0.0]), 3)  # along and about one line, so that it does not cone
_KNOTS_PER_DRIFT_TIME = 100


class Block(NamedTuple):
    """What a source has for a run of sample times."""

    motion: Array
    """What the sensors are exposed to."""
    read: Callable[[float], Array]
    """What they make of it, in cycles of this many seconds."""


def per_axis(mag: float, accel: float, gyro: float) -> Array:
    return np.repeat([mag, accel, gyro], 3)


def bias_per_kelvin(settings: Gx1Settings) -> Array:
    return per_axis(0.0, settings.accel_thermal, math.radians(settings.gyro_thermal_deg))


class Drift:
    """A first-order Gauss-Markov process of unit sigma on each axis, with knots that no sampling can shift."""

    def __init__(self, time_s: float, random: np.random.Generator) -> None:
        self._step_s = time_s / _KNOTS_PER_DRIFT_TIME
        self._random = random
        self._first = 0
        self._knots = [random.standard_normal(9)]

    def at(self, t: Array) -> Array:
        """No call may begin earlier than the one before it."""
        keep = math.exp(-1 / _KNOTS_PER_DRIFT_TIME)
        steps = t / self._step_s
        while self._first + len(self._knots) < steps[-1] + 2:
            self._knots.append(keep * self._knots[-1] + math.sqrt(1 - keep * keep) * self._random.standard_normal(9))
        del self._knots[: int(steps[0]) - self._first]
        self._first = int(steps[0])
        knots, index = np.array(self._knots), steps.astype(int) - self._first
        return knots[index] + np.diff(knots, axis=0)[index] * (steps % 1)[:, None]


class SensorModel:
    """Scale, misalignment and hard iron belong to the unit; the turn-on biases are drawn at each power-on."""

    def __init__(self, settings: Gx1Settings, site: Site) -> None:
        self._settings, self._site = settings, site
        self._randomness = float(settings.noise)
        self._white, self._turn_on = site.random("white noise"), site.random("turn-on bias")
        self._drift = Drift(settings.drift_time, site.random("in-run bias"))
        self._drift_sigma = self._randomness * per_axis(0, settings.accel_drift, math.radians(settings.gyro_drift_deg))
        self._density = self._randomness * per_axis(
            settings.mag_noise_gauss, settings.accel_noise, math.radians(settings.gyro_noise_deg)
        )
        self._vibration = math.sqrt(2) * per_axis(0, settings.vibration, math.radians(settings.vibration_deg))
        sigma = np.where(np.eye(3), settings.scale_sigma, math.radians(settings.misalignment_deg))
        self._axes = np.eye(3) + self._randomness * sigma * site.random("axes").standard_normal((3, 3, 3))
        self._hard_iron = self._draw(settings.mag_bias_gauss, site.random("hard iron"))
        self._bias = np.zeros(9)

    def power_on(self) -> None:
        settings = self._settings
        accel = self._draw(settings.accel_bias, self._turn_on)
        gyro = np.radians(self._draw(settings.gyro_bias_deg, self._turn_on))
        thermal = bias_per_kelvin(settings) * (settings.temperature_c - _CALIBRATED_AT_C)
        self._bias = np.concatenate([self._hard_iron, accel, gyro]) + thermal

    def block(self, t: Array) -> Block:
        state = self._site.truth(t)
        triads = state.magnetic_b_gauss, state.specific_force_b, state.angular_rate_b
        signal = np.hstack([triad @ axes.T for triad, axes in zip(triads, self._axes, strict=True)])
        signal += self._bias + self._drift_sigma * self._drift.at(t)
        if self._vibration.any():
            signal += self._vibration * np.sin(math.tau * self._settings.vibration_hz * t[:, None] + _VIBRATION_PHASES)
        white = self._density * self._white.standard_normal(signal.shape)
        return Block(np.hstack(triads), lambda cycle_s: signal + white / math.sqrt(cycle_s))

    def _draw(self, bias: float | Vector, random: np.random.Generator) -> Array:
        draw = random.standard_normal(3)
        return np.array(bias) if isinstance(bias, tuple) else self._randomness * bias * draw
