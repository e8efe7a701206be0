"""One device's serial line in scenario time: how long frames take, and where faults get at them."""

from collections.abc import Callable
from typing import NamedTuple

from hil.clock.scheduler import NS_PER_S, Scheduler

BITS_PER_BYTE = 10
_USB_BAUD = 12_000_000  # full speed


class Burst(NamedTuple):
    """Bytes that follow one another without a pause: a frame, or what faults have made of one."""

    start_ns: int
    end_ns: int
    """When the last byte has arrived."""
    data: bytes
    baud: int | None
    """None on USB, where the baud rate that the host sets has no effect."""
    type: str

    def carrying(self, data: bytes) -> "Burst":
        """Other bytes, from the same start and at the same pace."""
        return self._replace(data=data, end_ns=self.start_ns + line_time_ns(len(data), self.baud))

    def delayed(self, by_ns: int) -> "Burst":
        return self._replace(start_ns=self.start_ns + by_ns, end_ns=self.end_ns + by_ns)


def line_time_ns(byte_count: int, baud: int | None) -> int:
    return byte_count * BITS_PER_BYTE * NS_PER_S // (baud or _USB_BAUD)


def _nobody(_: object) -> None:
    """The end of a line with nothing plugged in."""


class Line:
    """The emulator uses `send`, `baud` and `free_ns`. A port sets `to_host` and `on_plug`, and calls `from_host`."""

    def __init__(self, name: str, scheduler: Scheduler, baud: int, delivery: str) -> None:
        self.name = name
        self.baud: int | None = baud
        """The device may change it at any time; None for USB."""
        self.delivery = delivery
        self.free_ns = 0
        """When the device will have sent all that it has queued."""
        self.to_host: Callable[[Burst], None] = _nobody
        """Gets each burst no later than its start. Bursts come in order and never overlap."""
        self.on_burst: Callable[[Burst], None] = _nobody
        """The same, for the recording."""
        self.on_plug: Callable[[bool], None] = _nobody
        """Told False when the port is to vanish, and True when it is to return under the same name."""
        self.to_device: Callable[[bytes], None] = _nobody
        self.outbound_faults: list[Callable[[Burst], list[Burst]]] = []
        self.inbound_faults: list[Callable[[bytes], bytes]] = []
        self._scheduler = scheduler
        self._delivered_ns = 0
        self._inbound_free_ns = 0
        self._unplugged = 0

    def send(self, frame: bytes, type: str) -> None:
        """Queue one whole frame behind those that are still leaving. `type` is the name that its decoder gives it."""
        start_ns = max(self._scheduler.now_ns, self.free_ns)
        self.free_ns = start_ns + line_time_ns(len(frame), self.baud)
        burst = Burst(start_ns, self.free_ns, frame, self.baud, type)
        if not self.outbound_faults:
            self.on_burst(burst)
            self.to_host(burst)
            return
        bursts = [burst]
        for fault in self.outbound_faults:
            bursts = [changed for each in bursts for changed in fault(each)]
        for each in bursts:
            if each.data:
                # A serial line keeps order: what a fault has delayed or added holds up all that follows.
                queued = each.delayed(max(0, self._delivered_ns - each.start_ns))
                self._delivered_ns = queued.end_ns
                self.on_burst(queued)
                self.to_host(queued)

    def from_host(self, data: bytes) -> None:
        """Bytes that the host wrote just now. The device gets them when they have crossed the line."""
        start_ns = max(self._scheduler.now_ns, self._inbound_free_ns)
        self._inbound_free_ns = start_ns + line_time_ns(len(data), self.baud)
        self._scheduler.call_at(self._inbound_free_ns, self._arrive, data)

    def unplug(self) -> None:
        """Faults may overlap, so the port stays away until each has called `plug_in`."""
        self._unplugged += 1
        if self._unplugged == 1:
            self.on_plug(False)

    def plug_in(self) -> None:
        self._unplugged -= 1
        if self._unplugged == 0:
            self.on_plug(True)

    def _arrive(self, data: bytes) -> None:
        for fault in self.inbound_faults:
            data = fault(data)
        if data:
            self.to_device(data)
