"""Faults of the serial line, on any device."""

from typing import Annotated

import numpy as np
from pydantic import Field

from hil.clock.scheduler import NS_PER_S, to_ns
from hil.devices.emulator import Baud
from hil.faults.fault import Fault, FrameFault, Injection
from hil.files.schema import NonNegative, Positive, Probability
from hil.link.line import Burst
from hil.link.uart import misread, rates_agree


def cut_line(fault: Fault, injection: Injection, *, note_frames: bool) -> None:
    """Let nothing cross the line in either direction during the fault's window. A frame in flight is cut off."""

    def outbound(frame: Burst) -> list[Burst]:
        start, end = frame.start_ns / NS_PER_S, frame.end_ns / NS_PER_S
        if end <= fault.at or start >= fault.until:
            return [frame]
        if note_frames:
            injection.fire(max(start, fault.at))
        sent_in_time = int(len(frame.data) * (fault.at - start) / (end - start)) if start < fault.at else 0
        return [frame.carrying(frame.data[:sent_in_time])]

    def inbound(data: bytes) -> bytes:
        t = injection.scheduler.now_ns / NS_PER_S
        if not fault.at <= t < fault.until:
            return data
        if note_frames:
            injection.fire(t)
        return b""

    injection.emulator.site.line.outbound_faults.append(outbound)
    injection.emulator.site.line.inbound_faults.append(inbound)


class Silence(Fault):
    """The cable is broken: no byte crosses in either direction, and the port stays open."""

    kind = "silence"
    takes_data_away = True

    def attach(self, injection: Injection) -> None:
        cut_line(self, injection, note_frames=True)


class Unplug(Fault):
    """The port vanishes, and returns under the same name. The device keeps its power."""

    kind = "unplug"
    takes_data_away = True

    def attach(self, injection: Injection) -> None:
        line = injection.emulator.site.line
        cut_line(self, injection, note_frames=False)
        self.schedule(injection, line.unplug, line.plug_in)


class BitFlips(FrameFault):
    """Single bits are inverted."""

    kind = "bit-flips"

    rate: Probability = 0.001
    """The chance for each bit."""

    def damage(self, frame: Burst, injection: Injection) -> list[Burst]:
        flips = np.packbits(injection.random.random(8 * len(frame.data)) < self.rate)
        return [frame.carrying((np.frombuffer(frame.data, np.uint8) ^ flips).tobytes())]


class LostBytes(FrameFault):
    """Single bytes go missing."""

    kind = "lost-bytes"

    rate: Probability = 0.005
    """The chance for each byte."""

    def damage(self, frame: Burst, injection: Injection) -> list[Burst]:
        kept = injection.random.random(len(frame.data)) >= self.rate
        return [frame._replace(data=np.frombuffer(frame.data, np.uint8)[kept].tobytes())]


class Garbage(FrameFault):
    """Random bytes come before the frame."""

    kind = "garbage"

    length: Annotated[int, Field(ge=1, le=65536)] = 8
    """The most bytes at a time."""

    def damage(self, frame: Burst, injection: Injection) -> list[Burst]:
        noise = injection.random.bytes(int(injection.random.integers(1, self.length + 1)))
        return [frame.carrying(noise)._replace(type="garbage"), frame]


class Delay(FrameFault):
    """Frames arrive late, and in order."""

    kind = "delay"

    delay: NonNegative = 0.1
    """For every frame, s."""
    jitter: NonNegative = 0.0
    """Up to this much more, drawn for each frame, s."""

    def damage(self, frame: Burst, injection: Injection) -> list[Burst]:
        return [frame.delayed(to_ns(self.delay + self.jitter * injection.random.random()))]


class Bursts(FrameFault):
    """Frames pile up in a buffer that empties all at once, as in a busy USB hub."""

    kind = "bursts"

    period: Annotated[Positive, Field(ge=0.001)] = 0.2
    """Between one emptying and the next, s."""

    def damage(self, frame: Burst, injection: Injection) -> list[Burst]:
        release_ns = frame.end_ns + (to_ns(self.at) - frame.end_ns) % to_ns(self.period)
        return [frame._replace(start_ns=release_ns, end_ns=release_ns)]


class WrongBaud(FrameFault):
    """The device sends at another baud rate than the DUT reads at."""

    kind = "wrong-baud"
    takes_data_away = True

    baud: Baud | None = None
    """The rate at which it sends; twice the right one if left out."""

    def damage(self, frame: Burst, injection: Injection) -> list[Burst]:
        if frame.baud is None or rates_agree(sent_baud := self.baud or 2 * frame.baud, frame.baud):
            return [frame]
        return [frame.carrying(misread(frame.data, sent_baud, frame.baud))]
