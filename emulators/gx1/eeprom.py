"""The stored words, and what they mean."""

import logging
import math

from emulators.gx1.settings import Gx1Settings
from hil.nav.quaternion import Triple
from hil.wire.gx1_table import MAG, TICK_FACTOR_NS, Address, GainScales

_BAUDS = {129: 19200, 64: 38400, 21: 115200}
_BAUD_CLOCK_HZ = 2_500_000  # the three known codes are dividers of this, less one

FILTER_GAIN_ADDRESSES = (Address.ACCEL_GAIN, Address.MAG_GAIN, Address.BIAS_GAIN)
FACTORY_FILTER_GAINS = (500, 500, 50)
HARD_IRON_ADDRESSES = (Address.HARD_IRON_X, Address.HARD_IRON_Y, Address.HARD_IRON_Z)
_GAIN_SCALE_ADDRESSES = (Address.ACCEL_GAIN_SCALE, Address.GYRO_GAIN_SCALE, Address.MAG_GAIN_SCALE)
_TICK_FACTORS = {
    Address.TICK_1: (1, 4, 16),
    Address.TICK_2: range(1, 17),
    Address.TICK_3: range(1, 257),
    Address.TICK_4: range(1, 101),
}
_FACTORY: dict[int, int] = {
    Address.BIAS_SAMPLES: 500,
    Address.OVERSAMPLING: 4,
    Address.RS232: 1,
    Address.NODE: 1,
    Address.BIAS_COMPENSATION: 1,
    Address.FILTER_ON: 1,
    **dict(zip(FILTER_GAIN_ADDRESSES, FACTORY_FILTER_GAINS, strict=True)),
    **dict.fromkeys(HARD_IRON_ADDRESSES, 0),
    Address.TICK_1: 16,
    Address.TICK_2: 16,
    Address.TICK_3: 256,
    Address.TICK_4: 1,
}


class Eeprom:
    def __init__(self, name: str, settings: Gx1Settings) -> None:
        baud_code = next((code for code, baud in _BAUDS.items() if baud == settings.baud), None)
        if baud_code is None:
            logging.getLogger("navhil").warning(
                "%s: a real 3DM-GX1 runs at 19200, 38400 or 115200 baud, not at %d", name, settings.baud
            )
            baud_code = round(_BAUD_CLOCK_HZ / settings.baud) - 1
        self._assume = settings.assume
        self._bauds = {**_BAUDS, baud_code: settings.baud}
        self._words: dict[int, int] = {
            **_FACTORY,
            **dict(zip(_GAIN_SCALE_ADDRESSES, settings.gain_scales, strict=True)),
            Address.BAUD_CODE: baud_code,
            Address.CONTINUOUS: settings.continuous,
            Address.SERIAL_NUMBER: settings.serial_number,
        }
        for address, value in settings.eeprom.items():
            self[address] = value

    def __getitem__(self, address: int) -> int:
        return self._words.get(address, self._assume.blank_word)

    def __setitem__(self, address: int, value: int) -> None:
        self._words[address] = value & 0xFFFF

    def baud(self) -> int:
        return self._bauds.get(self[Address.BAUD_CODE], self._assume.fallback_baud)

    def tick_ns(self) -> int:
        factors = (self[at] if self[at] in allowed else _FACTORY[at] for at, allowed in _TICK_FACTORS.items())
        return TICK_FACTOR_NS * math.prod(factors)

    def gain_scales(self) -> GainScales:
        return GainScales(*(self[address] or 1 for address in _GAIN_SCALE_ADDRESSES))

    def hard_iron_gauss(self) -> Triple:
        x, y, z = (((self[at] ^ 0x8000) - 0x8000) * MAG.unit(self.gain_scales()) for at in HARD_IRON_ADDRESSES)
        return x, y, z
