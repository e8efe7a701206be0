"""The device's own idea of its attitude, from nothing but its own sensors."""

from collections.abc import Sequence
from math import atan2, hypot

from emulators.gx1.eeprom import FACTORY_FILTER_GAINS
from emulators.gx1.settings import Assumptions
from hil.nav import quaternion
from hil.nav.quaternion import Quaternion, Triple
from hil.wire.gx1_table import G_M_S2

_ZERO: Triple = (0.0, 0.0, 0.0)
_PER_G = 1 / G_M_S2


def instantaneous(sample: Sequence[float]) -> Quaternion:
    """The attitude that takes the specific force for gravity and the field for north."""
    ax, ay, az = sample[3:6]
    roll, pitch = atan2(-ay, -az) if ay or az else 0.0, atan2(ax, hypot(ay, az))
    north, east, _ = quaternion.rotate(quaternion.from_euler(roll, pitch, 0.0), sample[:3])
    return quaternion.from_euler(roll, pitch, atan2(-east, north) if north or east else 0.0)


class Stabiliser:
    """A complementary filter after Mahony: the gyros turn the attitude, while gravity and the field pull it back.

    The maker's own filter is not published. This one shares its weaknesses: it takes a lasting acceleration for a
    tilt, and any field for north.
    """

    def __init__(self, assume: Assumptions) -> None:
        self.quat_nb = quaternion.IDENTITY
        self.gyro_bias = _ZERO
        self.field_n_gauss = _ZERO
        self._assume = assume
        self._pulls = _ZERO
        self._last_rate = _ZERO
        self._correction = _ZERO

    def set_gains(self, words: Sequence[int]) -> None:
        accel, mag, bias = (word / factory for word, factory in zip(words, FACTORY_FILTER_GAINS, strict=True))
        pull = 1 / self._assume.filter_time
        self._pulls = accel * pull, mag * pull, bias * pull / self._assume.bias_time

    def align(self, sample: Sequence[float]) -> None:
        self.quat_nb = instantaneous(sample)
        self.field_n_gauss = quaternion.rotate(self.quat_nb, sample[:3])
        self._last_rate = sample[6], sample[7], sample[8]

    def update(self, sample: Sequence[float], dt: float) -> None:
        # Written out in floats, since this is most of the time that a frame costs.
        mx, my, mz, ax, ay, az, gx, gy, gz = sample
        w, x, y, z = self.quat_nb
        bx, by, bz = self.gyro_bias
        lx, ly, lz = self._last_rate
        cx, cy, cz = self._correction
        half = 0.5 * dt
        i = ((gx + lx) * 0.5 - bx + cx) * half
        j = ((gy + ly) * 0.5 - by + cy) * half
        k = ((gz + lz) * 0.5 - bz + cz) * half
        w, x, y, z = (
            w - x * i - y * j - z * k,
            x + w * i + y * k - z * j,
            y + w * j + z * i - x * k,
            z + w * k + x * j - y * i,
        )
        scale = 1.0 / hypot(w, x, y, z)
        self.quat_nb = w, x, y, z = w * scale, x * scale, y * scale, z * scale

        x2, y2, z2 = x + x, y + y, z + z
        xx, yy, zz, xy, xz, yz, wx, wy, wz = x * x2, y * y2, z * z2, x * y2, x * z2, y * z2, w * x2, w * y2, w * z2
        dx, dy, dz = xz - wy, yz + wx, 1.0 - xx - yy  # down, in the body
        north = (1.0 - yy - zz) * mx + (xy - wz) * my + (xz + wy) * mz
        east = (xy + wz) * mx + (1.0 - xx - zz) * my + (yz - wx) * mz
        heading = atan2(-east, north) if north or east else 0.0
        hx, hy, hz = dx * heading, dy * heading, dz * heading
        tx, ty, tz = (dy * az - dz * ay) * _PER_G, (dz * ax - dx * az) * _PER_G, (dx * ay - dy * ax) * _PER_G

        tilt_pull, heading_pull, bias_pull = self._pulls
        self._correction = (
            tilt_pull * tx + heading_pull * hx,
            tilt_pull * ty + heading_pull * hy,
            tilt_pull * tz + heading_pull * hz,
        )
        learn = bias_pull * dt
        self.gyro_bias = bx - learn * (tx + hx), by - learn * (ty + hy), bz - learn * (tz + hz)
        self._last_rate = gx, gy, gz
        old_north, _, old_down = self.field_n_gauss
        share = heading_pull * dt if heading_pull * dt < 1.0 else 1.0
        down = dx * mx + dy * my + dz * mz
        self.field_n_gauss = old_north + share * (north - old_north), 0.0, old_down + share * (down - old_down)
