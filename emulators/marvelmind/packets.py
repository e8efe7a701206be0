"""Turns cycles into the frames of one firmware version."""

import math
import struct
from collections.abc import Iterator
from typing import Any

from emulators.marvelmind.ranging import Cycle
from emulators.marvelmind.settings import MarvelmindSettings
from hil.wire import marvelmind_packets as wire
from hil.wire.framing import Frame
from hil.wire.marvelmind import MapFrame, MarvelmindDecoder, encode, framed

_BEACONS_IN_A_FRAME = 17  # 18 fit, but overflow a counter in the vendor's C client
_SHIFTS = {
    "position_m": (0.020, 0.025, 0.030),
    "velocity_m_s": (0.020, 0.025, 0.030),
    "specific_force_m_s2": (0.020, 0.025, 0.030),
    "angular_rate_rad_s": (0.0020, 0.0025, 0.0030),
}
_DISTANCE_SHIFT_M = 0.02


def _in_packet(values: Any, limit: float) -> list[float]:
    return [max(-limit, min(limit, value)) for value in values]


class Packets:
    """Remembers the last good values, so take a new one at each power-on.

    Position and distances go out in every cycle. For speed they are packed as counts, by the table's own layouts.
    """

    def __init__(self, settings: MarvelmindSettings) -> None:
        self._settings = settings
        self._addresses = sorted(settings.beacons)
        version, unix = settings.version, wire.UNIX if settings.sends_unix_time else 0
        in_mm = wire.POSITION_UNIX if unix else wire.POSITION_MM
        self._position_code = in_mm if settings.sends_mm else wire.POSITION_CM
        self._distances_code = wire.DISTANCES | unix
        self._pack_position = wire.PACKETS[self._position_code].layout.struct.pack
        self._pack_distances = wire.PACKETS[self._distances_code].layout.struct.pack
        self._per_m, self._reach_m = (1000, 2e6) if settings.sends_mm else (100, 327.67)
        self._flags = wire.TIME_IN_MS if version >= (5, 20) else 0
        unpaired = wire.NO_HEADING if version >= (7, 0) else 0
        self._orientation = unpaired if settings.orientation is None else settings.orientation
        self._has_age, self._has_distance_time = version >= (5, 88), version >= (5, 89)
        self._repeats_position = "position" in settings.repeats
        self._repeats_distances = "distances" in settings.repeats
        self._has_velocity = "velocity" in settings.packets
        self._stale_xyz = [0, 0, 0]
        self._stale_mm = [0] * len(self._addresses)
        self._last_fix: Cycle | None = None

    def beacons(self) -> Iterator[bytes]:
        settings = self._settings
        frame = MapFrame(settings.map_origin, settings.map_rotation_deg)
        records = [{"address": a, "position_m": frame.to_map(ned)} for a, ned in settings.beacons.items()]
        for start in range(0, len(records), _BEACONS_IN_A_FRAME):
            code = wire.BEACONS_MM if settings.sends_mm else wire.BEACONS_CM
            yield encode(code, {"beacons": records[start : start + _BEACONS_IN_A_FRAME]})

    def position(self, cycle: Cycle, counter: int, unix_ms: int, age_ms: int) -> bytes:
        x, y, z = cycle.fix_map
        reach, per_m, code = self._reach_m, self._per_m, self._position_code
        valid = abs(x) < reach and abs(y) < reach and abs(z) < reach  # false for NaN
        xyz = [round(x * per_m), round(y * per_m), round(z * per_m)] if valid else self._stale_xyz
        if self._repeats_position:
            self._stale_xyz = xyz
        payload = self._pack_position(
            unix_ms if code & wire.UNIX else counter,
            *xyz,
            self._flags if valid else self._flags | wire.NOT_VALID,
            self._settings.address,
            self._orientation,
            age_ms if self._has_age else 0,
        )
        return framed(code, payload + self._velocity_tail(cycle, valid) if self._has_velocity else payload)

    def _velocity_tail(self, cycle: Cycle, valid: bool) -> bytes:
        velocity, last = [0.0, 0.0, 0.0], self._last_fix
        if valid and last and (elapsed_s := (cycle.pulse_ns - last.pulse_ns) / 1e9):
            velocity = [(now - then) / elapsed_s for now, then in zip(cycle.fix_map, last.fix_map, strict=True)]
        if valid:
            self._last_fix = cycle
        return wire.VELOCITY_TAIL.write({"tag": wire.VELOCITY_TAG, "velocity_m_s": _in_packet(velocity, 32.767)})

    def distances(self, cycle: Cycle, counter: int, unix_ms: int, age_ms: int) -> list[bytes]:
        code, pack_slot, slots = self._distances_code, wire.SLOT.struct.pack, []
        for index in self._chosen(cycle):
            if math.isnan(distance_m := cycle.distances_m[index]):
                slots.append(pack_slot(self._addresses[index], self._stale_mm[index], wire.NOT_VALID))
            else:
                slots.append(pack_slot(self._addresses[index], count := round(distance_m * 1000), 0))
                if self._repeats_distances:
                    self._stale_mm[index] = count
        time = (unix_ms if code & wire.UNIX else counter, age_ms) if self._has_distance_time else (0, 0)
        return [
            framed(code, self._pack_distances(self._settings.address, b"".join(slots[at : at + wire.SLOTS]), *time))
            for at in range(0, len(slots), wire.SLOTS)
        ]

    def _chosen(self, cycle: Cycle) -> range | list[int]:
        """The beacons that get a slot. Those not heard fill up a packet."""
        distances, rule = cycle.distances_m, "all" if self._settings.log else self._settings.slots
        everyone = range(len(distances))
        if len(distances) <= wire.SLOTS:
            return everyone
        heard = [index for index in everyone if not math.isnan(distances[index])]
        if len(heard) <= wire.SLOTS:
            return sorted((heard + [index for index in everyone if index not in heard])[: wire.SLOTS])
        if rule == "nearest":
            return sorted(sorted(heard, key=distances.__getitem__)[: wire.SLOTS])
        if rule == "in-turn":
            return sorted(heard[(cycle.number * wire.SLOTS + slot) % len(heard)] for slot in range(wire.SLOTS))
        return heard

    def telemetry(self) -> bytes:
        settings = self._settings
        fields = {"address": settings.address, "battery_v": settings.battery_v, "rssi_dbm": settings.rssi_dbm}
        return encode(wire.TELEMETRY, fields)

    def quality(self, cycle: Cycle) -> bytes:
        share = 0 if math.isnan(cycle.misfit_m) else max(0, 1 - cycle.misfit_m / self._settings.zero_quality_misfit)
        return encode(wire.QUALITY, {"address": self._settings.address, "quality_percent": round(100 * share)})


def shifted(frame: bytes, amount: float) -> bytes | None:
    found = MarvelmindDecoder().feed(frame)
    if len(found) != 1 or not isinstance(found[0], Frame):
        return None
    fields = found[0].fields
    vectors = [name for name in _SHIFTS if name in fields]
    slots = [slot for slot in fields.get("distances", ()) if slot["valid"]]
    for name in vectors:
        fields[name] = [_moved(value, amount * step) for value, step in zip(fields[name], _SHIFTS[name], strict=True)]
    for slot in slots:
        slot["distance_m"] = _moved(slot["distance_m"], amount * _DISTANCE_SHIFT_M)
    try:
        changed = encode(fields["code"], fields) if vectors or slots else frame
    except struct.error:
        return None
    return None if changed == frame else changed


def _moved(value: float, by: float) -> float:
    """A value stays if it would cross zero: its high bytes would turn to or from 0xFF, which starts a frame."""
    return value + by if (value < 0) == (value + by < 0) else value
