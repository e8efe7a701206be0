"""Faults of a device as a whole."""

from typing import Annotated

from pydantic import Field

from hil.clock.scheduler import NS_PER_S, to_ns
from hil.devices.readings import BottomTrackReading, GnssReading, RangeReading, Reading
from hil.faults.fault import Fault, Injection, RepeatedFault, SensorFault
from hil.faults.line import cut_line
from hil.files.schema import Positive


class NoFix(SensorFault):
    """The device keeps sending, and says that it has no fix: no satellite, no beacon or no bottom in reach."""

    kind = "no-fix"
    acts_on = (GnssReading, RangeReading, BottomTrackReading)
    takes_data_away = True

    def disturb(self, reading: Reading, injection: Injection) -> None:
        if isinstance(reading, GnssReading):
            reading.max_satellites = 0
        elif isinstance(reading, RangeReading):
            reading.distances_m.clear()
        elif isinstance(reading, BottomTrackReading):
            reading.locked = False


class Reboot(Fault):
    """The device loses power and starts again: a GX1 falls back to polled mode, an EM-411 prints its banner."""

    kind = "reboot"
    takes_data_away = True

    duration: Positive = 1.0
    """How long the power is off, s."""

    def attach(self, injection: Injection) -> None:
        site = injection.emulator.site
        cut_line(self, injection, note_frames=False)

        def restore() -> None:
            # Another reboot may overlap this one, and the device must not run twice over.
            site.cut_power()
            site.line.free_ns = site.now_ns
            injection.emulator.power_on()

        self.schedule(injection, site.cut_power, restore)


class ClockDrift(Fault):
    """The device's own clock runs fast or slow, and its rate and time stamps with it."""

    kind = "clock-drift"
    needs = ("set_clock_error",)

    ppm: Annotated[float, Field(ge=-200_000, le=200_000)] = 2000.0
    """Parts per million; negative is slow."""

    def attach(self, injection: Injection) -> None:
        set_error = injection.emulator.set_clock_error
        self.schedule(injection, lambda: set_error(self.ppm * 1e-6), lambda: set_error(0.0))


class Rollover(Fault):
    """The device has been on for so long that its time counter wraps to zero at `at`."""

    kind = "rollover"
    needs = ("wrap_counter_at",)

    duration: Positive = 1.0
    """For how long afterwards a failure is put down to it, s."""

    def attach(self, injection: Injection) -> None:
        injection.emulator.wrap_counter_at(to_ns(self.at))
        injection.scheduler.call_at(to_ns(self.at), injection.fire, self.at)


class IgnoreCommands(RepeatedFault):
    """What the DUT writes to the device has no effect."""

    kind = "ignore-commands"
    needs = ("receive",)

    def attach(self, injection: Injection) -> None:
        def inbound(data: bytes) -> bytes:
            t = injection.scheduler.now_ns / NS_PER_S
            if data and self.strikes(t, injection):
                injection.fire(t)
                return b""
            return data

        injection.emulator.site.line.inbound_faults.append(inbound)
