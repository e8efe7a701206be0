"""Faults in whole frames, on any device."""

from hil.clock.scheduler import to_ns
from hil.faults.fault import FrameFault, Injection
from hil.faults.tampering import forge
from hil.files.schema import Positive
from hil.link.line import Burst

_HEX_DIGITS = b"0123456789ABCDEFabcdef"


class BadChecksum(FrameFault):
    """The checksum is wrong and the payload is intact."""

    kind = "bad-checksum"
    needs = ("checksum_span",)
    takes_data_away = True

    def damage(self, frame: Burst, injection: Injection) -> list[Burst]:
        span = injection.emulator.checksum_span(frame.data)
        if span is None:
            return [frame]
        data = bytearray(frame.data)
        place = int(injection.random.choice(range(len(data))[span]))
        # A decimal digit keeps a checksum in hex text well-formed, and is as wrong as any other byte in binary.
        values = b"0123456789" if data[place] in _HEX_DIGITS else range(256)
        data[place] = int(injection.random.choice([value for value in values if value != data[place]]))
        return [frame.carrying(bytes(data))]


class BadPayload(FrameFault):
    """The navigation values change and the old checksum stays."""

    kind = "bad-payload"
    needs = ("checksum_span", "shifted")
    takes_data_away = True

    amount: float = 10.0
    """How far they move, in multiples of about the sensor's own error."""

    def damage(self, frame: Burst, injection: Injection) -> list[Burst]:
        forgery = forge(injection.emulator, frame.data, self.amount)
        return [frame.carrying(forgery.corrupt) if forgery else frame]


class Truncate(FrameFault):
    """The frame is cut off at a random byte."""

    kind = "truncate"

    def damage(self, frame: Burst, injection: Injection) -> list[Burst]:
        return [frame.carrying(frame.data[: injection.random.integers(1, max(2, len(frame.data)))])]


class Drop(FrameFault):
    """The frame is lost whole."""

    kind = "drop"
    takes_data_away = True

    def damage(self, frame: Burst, injection: Injection) -> list[Burst]:
        return []


class Duplicate(FrameFault):
    """The frame comes twice, and takes twice its time on the line."""

    kind = "duplicate"

    def damage(self, frame: Burst, injection: Injection) -> list[Burst]:
        return [frame, frame]


class Reorder(FrameFault):
    """The frame is held back until the next one of its type has passed."""

    kind = "reorder"

    def damage(self, frame: Burst, injection: Injection) -> list[Burst]:
        if frame.type in injection.memory:
            return self.spare(frame, injection)
        injection.memory[frame.type] = frame
        return []

    def spare(self, frame: Burst, injection: Injection) -> list[Burst]:
        held = injection.memory.pop(frame.type, None)
        return [frame, held] if held else [frame]


class Split(FrameFault):
    """The frame arrives in two writes, cut at a random byte, with a pause between them."""

    kind = "split"

    pause: Positive = 0.002
    """Between the two parts, s."""

    def damage(self, frame: Burst, injection: Injection) -> list[Burst]:
        cut = injection.random.integers(1, max(2, len(frame.data)))
        head, tail = frame.carrying(frame.data[:cut]), frame.carrying(frame.data[cut:])
        return [head, tail.delayed(head.end_ns - head.start_ns + to_ns(self.pause))]


class Stale(FrameFault):
    """The last frame of the same type is sent again in place of the new one."""

    kind = "stale"

    def damage(self, frame: Burst, injection: Injection) -> list[Burst]:
        return [frame.carrying(injection.memory.setdefault(frame.type, frame.data))]

    def spare(self, frame: Burst, injection: Injection) -> list[Burst]:
        injection.memory[frame.type] = frame.data
        return [frame]
