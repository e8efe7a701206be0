"""What a fault is. A kind of fault is one small class: its keys, one method and a docstring."""

import dataclasses
import math
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, field_validator

from hil.clock.scheduler import NS_PER_S, Scheduler, to_ns
from hil.devices.emulator import DeviceSettings, Emulator
from hil.devices.readings import Reading
from hil.errors import unknown
from hil.files.kinds import Kind
from hil.files.schema import KeyProblem, NonNegative, Positive, Probability
from hil.link.line import Burst, Line, Stage

# Far beyond any use, and small enough that no emulator's arithmetic overflows.
Size = Annotated[float, Field(ge=-1e6, le=1e6)]
PositiveSize = Annotated[float, Field(gt=0, le=1e6)]
Sizes = tuple[Size, Size, Size]

_NEVER_S = 1e9
_REPORTED_WITHIN_NS = NS_PER_S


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

    @property
    def line(self) -> Line:
        return self.emulator.site.line

    def gets_through(self, frame: Burst) -> bool:
        """Whether a frame would reach the DUT before the end. What happens to one that would not is no firing."""
        return frame.end_ns <= self.emulator.site.duration_s * NS_PER_S and not self.line.is_cut(frame)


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
    def window_ns(self) -> tuple[int, int]:
        return to_ns(self.at), to_ns(min(self.until, _NEVER_S))

    @property
    def is_dropout(self) -> bool:
        """Whether the `dropout` check judges its window."""
        return self.takes_data_away

    @classmethod
    def applies_to(cls, emulator: type[Emulator[Any]]) -> bool:
        return all(emulator.supports(method) for method in cls.needs)

    def admit(self, emulator: type[Emulator[Any]], settings: DeviceSettings, earlier: Sequence["Fault"]) -> None:
        """Raise ValueError if it cannot act on a device with these settings, and with these faults listed before it."""
        for ability in self.needs:
            self.require(ability, emulator, settings)

    def require(self, ability: str, emulator: type[Emulator[Any]], settings: DeviceSettings) -> None:
        if reason := emulator.lacks(ability, settings):
            raise KeyProblem("kind", cause=f'"{self.kind}" cannot happen to {self.device}: {reason}')

    @abstractmethod
    def attach(self, injection: Injection) -> None:
        """Called once, before the devices power on."""

    def schedule(self, injection: Injection, begin: Callable[[], object], end: Callable[[], object]) -> None:
        """For a fault that is one event at the start of its window and one at the end."""
        start_ns, end_ns = self.window_ns
        injection.scheduler.call_at(start_ns, begin)
        injection.scheduler.call_at(end_ns, end)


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

    stage: ClassVar[Stage] = Stage.CONTENT

    frames: tuple[str, ...] = ()
    """Only frames of these types, as `hil decode` names them; all if left out."""

    @field_validator("frames", mode="before")
    @classmethod
    def _may_be_one_word(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given

    @property
    def is_dropout(self) -> bool:
        return super().is_dropout and not self.frames

    def admit(self, emulator: type[Emulator[Any]], settings: DeviceSettings, earlier: Sequence[Fault]) -> None:
        super().admit(emulator, settings, earlier)
        known = emulator.frame_types(settings)
        for word in self.frames if known else ():
            if word not in known:
                raise KeyProblem("frames", cause=f"{self.device} sends {unknown('frame of type', word, known)}")

    @abstractmethod
    def damage(self, frame: Burst, injection: Injection) -> list[Burst]:
        """What goes on the line in place of the frame. Returning it unchanged does not count as firing."""

    def spare(self, frame: Burst, injection: Injection) -> list[Burst]:
        """The same for a frame that the fault does not strike."""
        return [frame]

    def on_frame(self, frame: Burst, injection: Injection) -> list[Burst]:
        t = frame.start_ns / NS_PER_S
        if (self.frames and frame.type not in self.frames) or not self.strikes(t, injection):
            return self.spare(frame, injection)
        sent = [burst for burst in self.damage(frame, injection) if burst.data]
        if sent != [frame] and injection.gets_through(frame):
            injection.fire(t)
        return sent

    def attach(self, injection: Injection) -> None:
        injection.line.add_outbound_fault(self.stage, lambda frame: self.on_frame(frame, injection))


class SensorFault(RepeatedFault):
    """A fault in what the device measures. Its frames stay sound."""

    acts_on: ClassVar[tuple[type[Reading], ...]] = (Reading,)
    hides_the_source: ClassVar[bool] = False
    """Such a fault acts first, since it can leave the others nothing to change."""

    @classmethod
    def applies_to(cls, emulator: type[Emulator[Any]]) -> bool:
        return emulator.reading is not None and issubclass(emulator.reading, cls.acts_on)

    @abstractmethod
    def disturb(self, reading: Any, injection: Injection) -> None:
        """Change the reading in place. Leaving it unchanged does not count as firing."""

    def attach(self, injection: Injection) -> None:
        # A changed reading counts once the device sends: a polled one that nobody asks keeps its faults to itself.
        unsent: deque[tuple[int, float]] = deque(maxlen=4096)

        def on_reading(reading: Reading) -> None:
            if self.strikes(reading.t, injection):
                before = _values(reading)
                self.disturb(reading, injection)
                if _values(reading) != before:
                    unsent.append((injection.scheduler.now_ns, reading.t))

        def on_send(frame: Burst) -> None:
            while unsent:
                changed_ns, t = unsent.popleft()
                if injection.scheduler.now_ns - changed_ns < _REPORTED_WITHIN_NS and injection.gets_through(frame):
                    injection.fire(t)

        disturbances = injection.emulator.site.disturbances
        disturbances.insert(0 if self.hides_the_source else len(disturbances), on_reading)
        injection.line.on_send.append(on_send)


def _values(reading: Reading) -> list[Any]:
    return [_plain(getattr(reading, each.name)) for each in dataclasses.fields(reading)]


def _plain(value: Any) -> Any:
    """A copy that == can compare."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_plain(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray) else value
