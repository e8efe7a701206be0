"""The Water Linked DVL A50."""

from filters.drivers.clock import DeviceClock
from filters.drivers.driver import Driver
from filters.installation import Device
from filters.measurements import BodyVelocity, Measurement
from hil.wire.dvl import DvlDecoder
from hil.wire.framing import Frame

_FASTEST_M_S = 100.0
_OLDEST_S = 1.0


class DvlDriver(Driver):
    factory_baud = 115_200

    def __init__(self, device: Device) -> None:
        super().__init__(device, DvlDecoder())
        self._clock = DeviceClock(tolerance_s=0.05, longest_delay_s=3.0)

    def _measure(self, frame: Frame, began_s: float) -> list[Measurement]:
        fields = frame.fields
        if frame.type != "wrz" or not fields["valid"]:
            return []
        velocity, sigma_m_s = tuple(fields["velocity_m_s"]), abs(fields["figure_of_merit_m_s"])
        if max(*map(abs, velocity), sigma_m_s) > _FASTEST_M_S:
            return []
        sent_s = self._clock.host_time(fields["sent_s"], began_s)
        if sent_s is None:
            self.untimely_frames += 1
            return []
        age_s = min(max(fields["sent_s"] - fields["time_s"], 0.0), _OLDEST_S)
        return [BodyVelocity(sent_s - age_s - self.latency_s, self._to_body(velocity), sigma_m_s)]
