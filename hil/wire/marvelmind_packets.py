"""The payloads of a Marvelmind hedgehog, as one table that the encoder and the decoder both read.

Fields are SI. Positions are in the z-up map frame. A value whose flag says "not available" is left out.
"""

import math
import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

STREAM, WRITE = 0x47, 0x4A

POSITION_CM, POSITION_MM, POSITION_UNIX = 0x0001, 0x0011, 0x0081
BEACONS_CM, BEACONS_MM = 0x0002, 0x0012
IMU, DISTANCES, FUSION, TELEMETRY, QUALITY = 0x0003, 0x0004, 0x0005, 0x0006, 0x0007
UNIX = 0x0080
"""Set in the code of a packet whose time has 64 bits, as from firmware 7.200."""
WAYPOINT, ZONE, USER_DATA = 0x0201, 0x0202, 0x0280

NOT_VALID, TIME_IN_MS = 0x01, 0x02
NO_HEADING, PAIR_CENTRE = 0x2000, 0x1000
SLOTS = 4
"""How many distances a packet holds."""

_CM, _MM, _MS = 100, 1000, 1000


class Field(NamedTuple):
    name: str
    format: str
    """As for `struct`, with a leading count for a vector. Reserved bytes are "x" and have no name."""
    per_unit: float | tuple[float, ...] | None = None
    """Counts for each SI unit. None keeps the integer."""
    absent: int = 0
    """The bit of `flags` which says that the value must not be used."""


class Layout:
    """Fields of a fixed size, one after the other."""

    def __init__(self, *fields: Field) -> None:
        self.struct = struct.Struct("<" + "".join(field.format for field in fields))
        self.size = self.struct.size
        self._fields = [(field, _scales(field)) for field in fields if field.name]
        self._flagged = [field for field in fields if field.absent]

    def read(self, payload: bytes, at: int = 0) -> dict[str, Any]:
        counts = iter(self.struct.unpack_from(payload, at))
        values: dict[str, Any] = {}
        for field, scales in self._fields:
            scaled = [next(counts) / scale if scale else next(counts) for scale in scales]
            values[field.name] = scaled if len(scaled) > 1 else scaled[0]
        for field in self._flagged:
            if values["flags"] & field.absent:
                del values[field.name]
        if len(self._flagged) == 1:
            values["valid"] = self._flagged[0].name in values
        return values

    def write(self, values: Mapping[str, Any]) -> bytes:
        """A field that is not given goes out as zero, and is flagged as not available if it can be."""
        flags = values.get("flags", 0)
        for field in self._flagged:
            if field.name not in values:
                flags |= field.absent
        counts: list[Any] = []
        for field, scales in self._fields:
            value = flags if field.name == "flags" else values.get(field.name)
            if value is None:
                counts += [0] * len(scales)
                continue
            parts = value if len(scales) > 1 else [value]
            counts += [round(part * scale) if scale else part for part, scale in zip(parts, scales, strict=True)]
        return self.struct.pack(*counts)


def _scales(field: Field) -> tuple[float | None, ...]:
    if isinstance(field.per_unit, tuple):
        return field.per_unit
    return (field.per_unit,) * (1 if field.format.endswith("s") else int(field.format[:-1] or 1))


class Packet(NamedTuple):
    type: str
    layout: Layout
    record: Layout | None = None
    """The layout of each entry of the list that has the packet's own name."""


def _reserved(count: int) -> Field:
    return Field("", f"{count}x")


_ADDRESS, _FLAGS, _AGE = Field("address", "B"), Field("flags", "B"), Field("age_s", "H", _MS)
_UPTIME, _UNIX_TIME = Field("time_s", "I", _MS), Field("time_s", "q", _MS)
_XYZ_CM, _XYZ_MM = Field("position_m", "3h", _CM, NOT_VALID), Field("position_m", "3i", _MM, NOT_VALID)
SLOT = Layout(_ADDRESS, Field("distance_m", "I", _MM, NOT_VALID), _FLAGS)


def _position(time: Field, xyz: Field) -> Packet:
    return Packet("position", Layout(time, xyz, _FLAGS, _ADDRESS, Field("orientation", "H"), _AGE))


def _beacons(*record: Field) -> Packet:
    return Packet("beacons", Layout(Field("count", "B")), Layout(_ADDRESS, *record))


def _distances(time: Field) -> Packet:
    slots = Field("distances", f"{SLOTS * SLOT.size}s")
    return Packet("distances", Layout(_ADDRESS, slots, time, _AGE, _reserved(1)), SLOT)


def _imu(time: Field) -> Packet:
    sensors = (
        Field("specific_force_m_s2", "3h", 1000 / 9.80665, 0x01),
        Field("angular_rate_rad_s", "3h", 1 / math.radians(0.0175), 0x02),
        Field("magnetic_gauss", "3h", (1100, 1100, 980), 0x04),
    )
    return Packet("imu", Layout(*sensors, _ADDRESS, _reserved(5), time, _FLAGS, _reserved(3)))


def _fusion(time: Field) -> Packet:
    state = (
        _XYZ_MM,
        Field("quaternion", "4h", 10000, 0x02),
        Field("velocity_m_s", "3h", _MM, 0x04),
        Field("acceleration_m_s2", "3h", _MM, 0x08),
    )
    return Packet("fusion", Layout(*state, _ADDRESS, _reserved(1), time, _FLAGS, _reserved(3)))


_WAYPOINT_STEP = Field("kind", "B"), Field("index", "B"), Field("total", "B"), Field("parameters", "3h")

PACKETS: dict[int, Packet] = {
    POSITION_CM: _position(_UPTIME, _XYZ_CM),
    POSITION_MM: _position(_UPTIME, _XYZ_MM),
    POSITION_UNIX: _position(_UNIX_TIME, _XYZ_MM),
    BEACONS_CM: _beacons(_XYZ_CM._replace(absent=0), _reserved(1)),
    BEACONS_MM: _beacons(_XYZ_MM, _FLAGS),
    DISTANCES: _distances(_UPTIME),
    DISTANCES | UNIX: _distances(_UNIX_TIME),
    IMU: _imu(_UPTIME),
    IMU | UNIX: _imu(_UNIX_TIME),
    FUSION: _fusion(_UPTIME),
    FUSION | UNIX: _fusion(_UNIX_TIME),
    TELEMETRY: Packet(
        "telemetry", Layout(Field("battery_v", "H", 1000), Field("rssi_dbm", "b"), _ADDRESS, _reserved(12))
    ),
    QUALITY: Packet("quality", Layout(_ADDRESS, Field("quality_percent", "B"), Field("zone", "B"), _reserved(13))),
    WAYPOINT: Packet("waypoint", Layout(*_WAYPOINT_STEP, _reserved(3))),
    ZONE: Packet("zone", Layout()),
    USER_DATA: Packet("user-data", Layout(_UNIX_TIME)),
}

VELOCITY_TAIL = Layout(Field("tag", "B"), Field("velocity_m_s", "3h", _MM))
VELOCITY_TAG = 0x01
VERSION = Layout(Field("minor", "B"), Field("major", "B"), _reserved(3), Field("device_type", "B"), _reserved(2))


def read_payload(code: int, payload: bytes) -> dict[str, Any]:
    """Raises struct.error if the payload is too short. Bytes beyond the known fields are passed over."""
    kind, layout, record = PACKETS[code]
    fields = {"code": code, **layout.read(payload)}
    if kind == "position":
        _finish_position(fields, payload[layout.size :])
    elif kind == "beacons" and record:
        fields[kind] = [record.read(payload, 1 + index * record.size) for index in range(fields.pop("count"))]
    elif kind == "distances" and record:
        slots = [record.read(fields[kind], index * record.size) for index in range(SLOTS)]
        fields[kind] = [slot for slot in slots if slot["address"]]
    elif code in (USER_DATA, ZONE):
        fields["data"] = payload[layout.size :].hex()
    return fields


def _finish_position(fields: dict[str, Any], tail: bytes) -> None:
    if not fields["flags"] & TIME_IN_MS and fields["code"] != POSITION_UNIX:
        fields["time_s"] = round(fields["time_s"] * _MS) / 64
    # Old firmware has no bit for a missing heading: an unpaired hedgehog sends all zeros.
    if (orientation := fields["orientation"]) and not orientation & NO_HEADING:
        fields["heading_deg"] = (orientation & 0x0FFF) / 10
        fields["pair_centre"] = bool(orientation & PAIR_CENTRE)
    if fields["valid"] and len(tail) >= VELOCITY_TAIL.size and tail[0] == VELOCITY_TAG:
        fields["velocity_m_s"] = VELOCITY_TAIL.read(tail)["velocity_m_s"]


def write_payload(code: int, fields: Mapping[str, Any]) -> bytes:
    """The inverse of `read_payload`. Raises struct.error for a value that does not fit."""
    kind, layout, record = PACKETS[code]
    if record:
        records = b"".join(record.write(entry) for entry in fields[kind])
        if kind == "beacons":
            return bytes([len(fields[kind])]) + records
        return layout.write({**fields, kind: records})
    if kind != "position":
        return layout.write(fields) + bytes.fromhex(fields.get("data", ""))
    fields = {"flags": TIME_IN_MS, "orientation": NO_HEADING, "tag": VELOCITY_TAG, **fields}
    if not fields["flags"] & TIME_IN_MS and code != POSITION_UNIX:
        fields["time_s"] *= 64 / _MS
    return layout.write(fields) + (VELOCITY_TAIL.write(fields) if "velocity_m_s" in fields else b"")
