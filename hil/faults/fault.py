"""What a fault is. A kind of fault is one small class: its keys, one method and a docstring."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from hil.clock.scheduler import NS_PER_S, Scheduler, to_ns
from hil.devices.emulator import Emulator
from hil.devices.readings import Reading
from hil.files.kinds import Kind
from hil.files.schema import NonNegative, Positive, Probability
from hil.link.line import Burst


@dataclass
class Injection:
    """One fault at work in one run."""

    emulator: Emulator[Any]
    scheduler: Scheduler
    random: np.random.Generator
    """The fault's own stream."""
    fire: Callable[[float], None]
    """Notes in the recording that the fault acted at this time, s."""
    memory: dict[Any, Any] = field(default_factory=dict)
    """For what the fault has to remember from one call to the next."""


class Fault(Kind):
    """Subclass FrameFault or SensorFault, or this and write `attach`. The docstring is the entry in `hil list`."""

    family_name = "fault"
    built_in_modules = tuple(f"hil.faults.{name}" for name in ("frames", "line", "device", "gps", "imu", "ranging"))
    defined: ClassVar[dict[str, Any]] = {}

    needs: ClassVar[tuple[str, ...]] = ()
    """The optional methods of Emulator that it calls."""
    takes_data_away: ClassVar[bool] = False

    device: str
    """The name of the device in the scenario."""
    at: NonNegative = 0.0
    """When it begins, s."""
    duration: Positive | None = None
    """How long it lasts, s; to the end if left out."""

    @property
    def until(self) -> float:
        return math.inf if self.duration is None else self.at + self.duration

    @property
    def is_dropout(self) -> bool:
        """Whether the `dropout` check judges its window."""
        return self.takes_data_away

    @classmethod
    def applies_to(cls, emulator: type[Emulator[Any]]) -> bool:
        return all(emulator.supports(method) for method in cls.needs)

    @abstractmethod
    def attach(self, injection: Injection) -> None:
        """Called once, before the devices power on."""

    def schedule(self, injection: Injection, begin: Callable[[], object], end: Callable[[], object]) -> None:
        """For a fault that is one event at the start of its window and one at the end."""
        injection.scheduler.call_at(to_ns(self.at), begin)
        injection.scheduler.call_at(to_ns(self.at), injection.fire, self.at)
        if self.duration is not None:
            injection.scheduler.call_at(to_ns(self.until), end)


class RepeatedFault(Fault):
    """A fault that gets a chance at each frame or reading in its window."""

    probability: Probability = 1.0
    """The chance that it strikes each frame or reading in its window."""

    @property
    def is_dropout(self) -> bool:
        return self.takes_data_away and self.probability == 1

    def strikes(self, t: float, injection: Injection) -> bool:
        return self.at <= t < self.until and (self.probability == 1 or injection.random.random() < self.probability)


class FrameFault(RepeatedFault):
    """A fault in the bytes on their way from the device to the DUT."""

    frames: tuple[str, ...] = ()
    """Only frames of these types, as `hil decode` names them; all if left out."""

    @property
    def is_dropout(self) -> bool:
        return super().is_dropout and not self.frames

    @abstractmethod
    def damage(self, frame: Burst, injection: Injection) -> list[Burst]:
        """What goes on the line in place of the frame. Returning it unchanged does not count as firing."""

    def spare(self, frame: Burst, injection: Injection) -> list[Burst]:
        """The same for a frame that the fault does not strike."""
        return [frame]

    def attach(self, injection: Injection) -> None:
        def on_frame(frame: Burst) -> list[Burst]:
            t = frame.start_ns / NS_PER_S
            if (self.frames and frame.type not in self.frames) or not self.strikes(t, injection):
                return self.spare(frame, injection)
            sent = self.damage(frame, injection)
            if sent != [frame]:
                injection.fire(t)
            return sent

        injection.emulator.site.line.outbound_faults.append(on_frame)


class SensorFault(RepeatedFault):
    """A fault in what the device measures. Its frames stay sound."""

    acts_on: ClassVar[tuple[type[Reading], ...]]

    @classmethod
    def applies_to(cls, emulator: type[Emulator[Any]]) -> bool:
        return emulator.reading is not None and issubclass(emulator.reading, cls.acts_on)

    @abstractmethod
    def disturb(self, reading: Any, injection: Injection) -> bool | None:
        """Change the reading in place. Return False if there was nothing to change."""

    def attach(self, injection: Injection) -> None:
        def on_reading(reading: Reading) -> None:
            if self.strikes(reading.t, injection) and self.disturb(reading, injection) is not False:
                injection.fire(reading.t)

        injection.emulator.site.disturbances.append(on_reading)
