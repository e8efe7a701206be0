"""The frame around a payload, and the layouts of the payloads. All is big-endian; byte 0 is the message ID (MID)."""

import struct
from typing import NamedTuple

START, END = b"\xa0\xa2", b"\xb0\xb3"
PAYLOAD_SPAN, CHECKSUM_SPAN = slice(4, -4), slice(-4, -2)

NAVIGATION, TRACKING, VERSION, ACCEPTED, REJECTED, GEODETIC = 2, 4, 6, 11, 12, 41
_TYPES = {
    NAVIGATION: "navigation",
    TRACKING: "tracking",
    VERSION: "version",
    ACCEPTED: "accepted",
    REJECTED: "rejected",
    GEODETIC: "geodetic",
}

MODE_2D, MODE_3D, MODE_COASTING, MODE_DIFFERENTIAL = 3, 4, 7, 0x80
DIMENSIONS_OF_MODE = {3: 2, 4: 3, 5: 2, 6: 3}
"""By the three lowest bits. Any other value is no fix."""
CHANNELS = 12


class Navigation(NamedTuple):
    """MID 2, in Earth-centred axes."""

    x_m: int
    y_m: int
    z_m: int
    vx_eighths_m_s: int
    vy_eighths_m_s: int
    vz_eighths_m_s: int
    mode: int
    hdop_fifths: int
    second_mode: int
    week: int
    time_of_week_cs: int
    satellites_used: int
    prns: bytes


class Geodetic(NamedTuple):
    """MID 41."""

    invalid: int
    mode: int
    week: int
    time_of_week_ms: int
    year: int
    month: int
    day: int
    hour: int
    minute: int
    time_of_minute_ms: int
    prn_mask: int
    lat_e7_deg: int
    lon_e7_deg: int
    height_cm: int
    altitude_cm: int
    datum: int
    speed_cm_s: int
    course_cdeg: int
    climb_cm_s: int
    horizontal_error_cm: int
    vertical_error_cm: int
    satellites_used: int
    hdop_fifths: int


NAVIGATION_LAYOUT = struct.Struct(">x3i3h3BHIB12s")
GEODETIC_LAYOUT = struct.Struct(">x3HIH4BHI4iB2H2xh2x2I30x2Bx")
TRACKING_LAYOUT = struct.Struct(">xHIB")
"""Week, time of week in hundredths of a second and the number of channels, which follow."""
CHANNEL_LAYOUT = struct.Struct(">3BH10s")
"""PRN, azimuth in steps of 1.5 degrees, elevation in half degrees, state, and C/N0 for each tenth of the second."""


def checksum(payload: bytes) -> int:
    return sum(payload) & 0x7FFF


def framed(payload: bytes) -> bytes:
    return START + len(payload).to_bytes(2) + payload + checksum(payload).to_bytes(2) + END


def packed(mid: int, layout: struct.Struct, values: tuple[int | bytes, ...]) -> bytes:
    """A payload."""
    return bytes([mid]) + layout.pack(*values)[1:]


def type_of(mid: int) -> str:
    return _TYPES.get(mid) or f"mid-{mid}"
