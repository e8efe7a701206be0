"""The MicroStrain 3DM-GX1's commands, replies and scales, after its Data Communications Protocol 3.1.01."""

import struct
from enum import IntEnum
from typing import NamedTuple

G_M_S2 = 9.81
"""The device's unit of acceleration, wherever it is."""
TICK_FACTOR_NS = 100
"""A tick lasts this times the product of the four EEPROM words at TICK_ADDRESSES."""
DEFAULT_TICK_S = 0.0065536
TICKS_WRAP = 65536


class Address(IntEnum):
    """Words of the EEPROM."""

    BIAS_SAMPLES = 26
    OVERSAMPLING = 30
    BAUD_CODE = 44
    RS232 = 46
    NODE = 64
    BIAS_COMPENSATION = 120
    FILTER_ON = 122
    ACCEL_GAIN = 124
    MAG_GAIN = 126
    BIAS_GAIN = 128
    GYRO_GAIN_SCALE = 130
    CONTINUOUS = 132
    SERIAL_NUMBER = 134
    HARD_IRON_X = 172
    HARD_IRON_Y = 174
    HARD_IRON_Z = 176
    ACCEL_GAIN_SCALE = 230
    MAG_GAIN_SCALE = 232
    TICK_1 = 238
    TICK_2 = 240
    TICK_3 = 242
    TICK_4 = 246


TICK_ADDRESSES = (Address.TICK_1, Address.TICK_2, Address.TICK_3, Address.TICK_4)


class GainScales(NamedTuple):
    """What a unit holds at ACCEL_GAIN_SCALE, GYRO_GAIN_SCALE and MAG_GAIN_SCALE. They differ between units."""

    accel: int = 7000
    gyro: int = 8500
    mag: int = 2000


STANDARD_GAINS = GainScales()


class Field(NamedTuple):
    """One or more words of a reply. The value is word x scale + zero, or the word itself if there is no scale."""

    name: str
    words: int = 1
    scale: float | None = None
    gain: str | None = None
    """The member of GainScales that multiplies `scale`."""
    zero: float = 0.0
    signed: bool = True
    wraps: bool = False
    """A value beyond the word's range goes round, where others saturate."""

    def unit(self, gains: GainScales) -> float:
        """The value of one count."""
        return (self.scale or 1.0) * (getattr(gains, self.gain) if self.gain else 1)


def _unsigned(name: str, words: int = 1) -> Field:
    return Field(name, words, signed=False)


_PER_GAIN = 1 / 32768000
MAG = Field("mag_gauss", 3, _PER_GAIN, "mag")
ACCEL = Field("accel_m_s2", 3, _PER_GAIN * G_M_S2, "accel")
RATE = Field("rate_rad_s", 3, _PER_GAIN, "gyro")
COMP_RATE = RATE._replace(name="comp_rate_rad_s")
"""The rate less the device's own estimate of the gyro bias."""
STAB_MAG = MAG._replace(name="stab_mag_gauss")
STAB_ACCEL = ACCEL._replace(name="stab_accel_m_s2")
EULER = tuple(Field(name, 1, 360 / 65536, wraps=True) for name in ("roll_deg", "pitch_deg", "yaw_deg"))
"""Yaw counts from magnetic north."""
QUATERNION = Field("quat_nb", 4, 1 / 8192)
MATRIX = Field("mat_nb", 9, 1 / 8192)
"""The device sends its earth-to-body matrix column by column, which is mat_nb row by row."""
TEMPERATURE = Field("temperature_c", 1, 500 / 65536, zero=-50.0)
TICKS = Field("ticks", signed=False, wraps=True)


class Reply:
    """One row of the table: the header byte, then the fields' 16-bit words, then a checksum."""

    def __init__(self, command: int, type: str, *fields: Field, request: str = "") -> None:
        self.command, self.type, self.fields = command, type, fields
        self.arguments = tuple(None if byte == "??" else int(byte, 16) for byte in request.split())
        """The bytes that follow the command byte in the request: a fixed guard byte, or None for a free one."""
        codes = "".join(("h" if field.signed else "H") * field.words for field in fields)
        self.layout = struct.Struct(f">B{codes}H")
        self.length = self.layout.size if fields else 2


_GUARD = "C1 C3 C5"
_VALUE = _unsigned("value")
_TABLE = (
    Reply(0x01, "raw", _unsigned("mag_codes", 3), _unsigned("accel_codes", 3), _unsigned("rate_codes", 3), TICKS),
    Reply(0x02, "stab-vectors", STAB_MAG, STAB_ACCEL, COMP_RATE, TICKS),
    Reply(0x03, "vectors", MAG, ACCEL, RATE, TICKS),
    Reply(0x04, "quaternion", QUATERNION, TICKS),
    Reply(0x05, "stab-quaternion", QUATERNION, TICKS),
    Reply(0x06, "capture-bias", TICKS),
    Reply(0x07, "temperature", TEMPERATURE, TICKS),
    Reply(0x08, "read-eeprom-bare", request="??"),
    Reply(0x09, "write-eeprom-bare", request="71 ?? ?? ?? AA"),
    Reply(0x0A, "matrix", MATRIX, TICKS),
    Reply(0x0B, "stab-matrix", MATRIX, TICKS),
    Reply(0x0C, "stab-quaternion-vectors", QUATERNION, MAG, ACCEL, COMP_RATE, TICKS),
    Reply(0x0D, "euler", *EULER, TICKS),
    Reply(0x0E, "stab-euler", *EULER, TICKS),
    Reply(0x0F, "tare", TICKS, request=_GUARD),
    Reply(0x10, "continuous", _unsigned("command"), TICKS, request="00 ??"),
    Reply(0x11, "remove-tare", TICKS, request=_GUARD),
    Reply(0x12, "stab-quaternion-rate", QUATERNION, MAG, ACCEL, RATE, TICKS),
    Reply(0x24, "write-gains", TICKS, request="?? ?? ?? ?? ?? ??"),
    Reply(0x25, "read-gains", _unsigned("accel_gain"), _unsigned("mag_gain"), _unsigned("bias_gain"), TICKS),
    Reply(0x27, "self-test", TICKS, request="??"),
    Reply(0x28, "read-eeprom", _VALUE, TICKS, request="?? ??"),
    Reply(0x29, "write-eeprom", _VALUE, TICKS, request="71 ?? ?? ?? ?? AA"),
    Reply(0x31, "stab-euler-vectors", *EULER, ACCEL, COMP_RATE, TICKS),
    Reply(0x40, "hard-iron-start", TICKS, request="71 3E"),
    Reply(0x41, "hard-iron-sample", MAG, MAG._replace(name="min_gauss"), MAG._replace(name="max_gauss"), TICKS),
    Reply(0x42, "hard-iron-finish", MAG._replace(name="offset_gauss"), TICKS, request="71 3E ?? ?? ??"),
    Reply(0xF0, "firmware", _unsigned("version")),
    Reply(0xF1, "serial-number", _unsigned("serial_number")),
)

COMMANDS = {reply.command: reply for reply in _TABLE}
"""Every command that the device knows."""
REPLIES = {reply.command: reply for reply in _TABLE if reply.fields}
"""Those with a framed reply. The other two answer with a bare word, which only the asker can tell from noise."""
HEADER_BYTES = bytes(REPLIES)

UNKNOWN_COMMAND = "unknown-command"


def unknown_command_reply(command: int) -> bytes:
    """The one framed reply that has no checksum."""
    return bytes((command, 0, 1, 2, command))
