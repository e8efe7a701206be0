"""The present cycle's measurements as the words of any data record."""

import struct
from collections.abc import Callable, Sequence
from functools import partial
from math import floor, radians

from emulators.gx1.sensors import Sample, Sensors
from emulators.gx1.settings import Assumptions
from emulators.gx1.stabiliser import Stabiliser, instantaneous
from hil.nav import quaternion
from hil.nav.quaternion import Quaternion
from hil.wire import gx1_table as table
from hil.wire.gx1 import fit, pack
from hil.wire.gx1_table import STANDARD_GAINS, GainScales, Reply

Words = Sequence[int]

_COUNTS_PER_RAD = 1 / radians(table.EULER[0].unit(STANDARD_GAINS))
_COUNTS_PER_UNIT = 1 / table.QUATERNION.unit(STANDARD_GAINS)
_VECTOR_UNITS = ("_gauss", "_m_s2", "_rad_s")


def saturated(reply: Reply, words: Words) -> bytes:
    fields = [field for field in reply.fields for _ in range(field.words)]
    return pack(reply, [fit(field, word) for field, word in zip(fields, words, strict=True)])


def _wrapped(reply: Reply, words: Words) -> Words:
    in_vector = [field.name.endswith(_VECTOR_UNITS) for field in reply.fields for _ in range(field.words)]
    return [(word + 32768) % 65536 - 32768 if wraps else word for word, wraps in zip(words, in_vector, strict=True)]


class Records:
    """It is given the samples and `ticks` in each cycle."""

    def __init__(self, sensors: Sensors, stabiliser: Stabiliser, assume: Assumptions) -> None:
        self.sample: Sample = []
        self.raw_sample: Sample = []
        """Before the hard-iron correction."""
        self.ticks = 0
        self.tare: Quaternion | None = None
        """The attitude that is to read as level and north."""
        self._sensors, self._stabiliser, self._assume = sensors, stabiliser, assume
        self._gravity_n = 0.0, 0.0, -assume.stab_gravity
        self._parts: dict[int, list[Callable[[], Words]]] = {}
        self.set_gain_scales(STANDARD_GAINS)

    def set_gain_scales(self, gains: GainScales) -> None:
        self._per_gauss = 1 / table.MAG.unit(gains)
        self._per_m_s2 = 1 / table.ACCEL.unit(gains)
        self._per_rad_s = 1 / table.RATE.unit(gains)

    def frame(self, reply: Reply) -> bytes:
        words: list[int] = []
        for part in self._parts.get(reply.command) or self._plan(reply):
            words += part()
        words.append(self.ticks)
        try:
            return pack(reply, words)
        except struct.error:
            return saturated(reply, _wrapped(reply, words) if self._assume.wrap_vectors else words)

    def _plan(self, reply: Reply) -> list[Callable[[], Words]]:
        stabilised = reply.type.startswith("stab-")
        parts: dict[str, Callable[[], Words]] = {
            "mag_gauss": self._mag,
            "accel_m_s2": self._accel,
            "rate_rad_s": self._rate,
            "comp_rate_rad_s": self._comp_rate,
            "stab_mag_gauss": self._stab_mag,
            "stab_accel_m_s2": self._stab_accel,
            "roll_deg": partial(self._euler, stabilised),
            "quat_nb": partial(self._quaternion, stabilised),
            "mat_nb": partial(self._matrix, stabilised),
            "temperature_c": self._temperature,
            "mag_codes": self._raw_codes,
        }
        # The angles and the raw codes each come in one part, at their first field.
        self._parts[reply.command] = [parts[field.name] for field in reply.fields if field.name in parts]
        return self._parts[reply.command]

    def _vector(self, x: float, y: float, z: float, counts: float) -> Words:
        if self.tare and self._assume.tare_vectors:
            x, y, z = quaternion.rotate(self.tare, (x, y, z))
        # floor is twice as quick as round.
        return floor(x * counts + 0.5), floor(y * counts + 0.5), floor(z * counts + 0.5)

    def _mag(self) -> Words:
        sample = self.sample
        return self._vector(sample[0], sample[1], sample[2], self._per_gauss)

    def _accel(self) -> Words:
        sample = self.sample
        return self._vector(sample[3], sample[4], sample[5], self._per_m_s2)

    def _rate(self) -> Words:
        sample = self.sample
        return self._vector(sample[6], sample[7], sample[8], self._per_rad_s)

    def _comp_rate(self) -> Words:
        sample, (x, y, z) = self.sample, self._stabiliser.gyro_bias
        return self._vector(sample[6] - x, sample[7] - y, sample[8] - z, self._per_rad_s)

    def _stab_mag(self) -> Words:
        quat_bn = quaternion.conjugate(self._stabiliser.quat_nb)
        return self._vector(*quaternion.rotate(quat_bn, self._stabiliser.field_n_gauss), self._per_gauss)

    def _stab_accel(self) -> Words:
        quat_bn = quaternion.conjugate(self._stabiliser.quat_nb)
        return self._vector(*quaternion.rotate(quat_bn, self._gravity_n), self._per_m_s2)

    def _attitude(self, stabilised: bool) -> Quaternion:
        quat_nb = self._stabiliser.quat_nb if stabilised else instantaneous(self.sample)
        return quaternion.multiply(quat_nb, quaternion.conjugate(self.tare)) if self.tare else quat_nb

    def _euler(self, stabilised: bool) -> Words:
        roll, pitch, yaw = quaternion.to_euler(self._attitude(stabilised))
        counts = _COUNTS_PER_RAD
        return floor(roll * counts + 0.5), floor(pitch * counts + 0.5), floor(yaw * counts + 0.5)

    def _quaternion(self, stabilised: bool) -> Words:
        quat_nb = self._attitude(stabilised)
        counts = -_COUNTS_PER_UNIT if quat_nb[0] < 0 and self._assume.positive_q0 else _COUNTS_PER_UNIT
        return [round(part * counts) for part in quat_nb]

    def _matrix(self, stabilised: bool) -> Words:
        return [
            round(cell * _COUNTS_PER_UNIT) for row in quaternion.to_matrix(self._attitude(stabilised)) for cell in row
        ]

    def _temperature(self) -> Words:
        return [round((self._sensors.temperature_c - table.TEMPERATURE.zero) / table.TEMPERATURE.unit(STANDARD_GAINS))]

    def _raw_codes(self) -> Words:
        counts = 3 * [self._per_gauss] + 3 * [self._per_m_s2] + 3 * [self._per_rad_s]
        zero, scale = self._assume.raw_zero, self._assume.raw_scale
        return [zero + round(value * each * scale) for value, each in zip(self.raw_sample, counts, strict=True)]
