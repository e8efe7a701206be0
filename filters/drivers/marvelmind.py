"""A Marvelmind hedgehog."""

from collections.abc import Mapping

from filters.drivers.clock import DeviceClock
from filters.drivers.driver import Driver
from filters.installation import Device
from filters.measurements import BeaconPosition, BeaconRanges, Measurement, Range
from hil.nav.quaternion import Triple
from hil.wire.framing import Frame
from hil.wire.marvelmind import MapFrame, MarvelmindDecoder

_ANOTHER_HEDGEHOG = 0x40
_FARTHEST_M = 10_000.0


class MarvelmindDriver(Driver):
    """Follows one hedgehog, though a modem streams them all, and turns its map into north, east and down."""

    factory_baud = 500_000

    def __init__(self, device: Device, beacons_ned: Mapping[int, Triple]) -> None:
        super().__init__(device, MarvelmindDecoder())
        self._map = MapFrame(device.map_origin, device.map_rotation_deg)
        self._beacons_ned = dict(beacons_ned)
        self._address = device.address
        self._chosen = device.address is not None
        self._clocks = {kind: DeviceClock(tolerance_s=0.05, longest_delay_s=3.0) for kind in ("position", "distances")}

    def _measure(self, frame: Frame, began_s: float) -> list[Measurement]:
        fields = frame.fields
        if frame.type == "beacons":
            for beacon in fields["beacons"]:
                if "position_m" in beacon:
                    self._beacons_ned[beacon["address"]] = self._map.to_ned(beacon["position_m"])
        if frame.type not in self._clocks or not self._is_ours(frame):
            return []
        age_s = fields.get("age_s", 0.0)
        # Firmware before 5.89 stamps no distances.
        stamp_s = fields.get("time_s")
        sent_s = self._clocks[frame.type].host_time(stamp_s + age_s, began_s) if stamp_s else began_s
        if sent_s is None:
            self.untimely_frames += 1
            return []
        time_s = sent_s - age_s - self.latency_s
        if frame.type == "position":
            usable = fields["valid"] and max(map(abs, fields["position_m"])) < _FARTHEST_M
            return [BeaconPosition(time_s, self._map.to_ned(fields["position_m"]))] if usable else []
        ranges = tuple(
            Range(item["address"], self._beacons_ned[item["address"]], item["distance_m"])
            for item in fields["distances"]
            if item["valid"] and item["address"] in self._beacons_ned and item["distance_m"] < _FARTHEST_M
        )
        return [BeaconRanges(time_s, ranges)] if ranges else []

    def _is_ours(self, frame: Frame) -> bool:
        own = frame.type == "position" and not frame.fields["flags"] & _ANOTHER_HEDGEHOG
        if not self._chosen and (own or self._address is None):
            self._address, self._chosen = frame.fields["address"], own
        return frame.fields["address"] == self._address
