"""The emulated side of a run, put together from a scenario: devices on their lines, with faults attached."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hil import seeds
from hil.clock.scheduler import Scheduler
from hil.devices.emulator import Emulator
from hil.devices.models import emulator_class
from hil.devices.site import Site, World
from hil.errors import InputError
from hil.faults.fault import Fault, Injection
from hil.link.line import Line
from hil.scenario.scenario import Scenario


@dataclass(frozen=True)
class Rig:
    """Nothing has happened yet: the devices power on as the scheduler's first events."""

    world: World
    devices: Mapping[str, Emulator[Any]]
    firings: Sequence[tuple[Fault, list[float]]] = ()
    """Each fault, with the times at which it has acted so far."""

    @property
    def lines(self) -> dict[str, Line]:
        return {name: device.site.line for name, device in self.devices.items()}


def build_rig(scenario: Scenario, duration_s: float | None = None, faults: Sequence[Fault] | None = None) -> Rig:
    """The options stand in for the scenario's own, for a check's extra takes."""
    truth = scenario.trajectory.truth(scenario.plane, scenario.start, scenario.duration_s)
    world = World(
        truth, scenario.start, duration_s or scenario.duration_s, scenario.duration_s, scenario.seed, Scheduler()
    )
    devices = {name: _build_device(scenario, name, world) for name in scenario.devices}
    return Rig(world, devices, _attach(scenario.faults if faults is None else faults, devices, world))


def _build_device(scenario: Scenario, name: str, world: World) -> Emulator[Any]:
    settings = scenario.devices[name]
    try:
        device = emulator_class(settings.model)(settings, Site(name, settings, world))
    except InputError as error:
        raise InputError(f"{scenario.source}: devices.{name}: {error}") from None
    device.site.line.to_device = device.receive
    world.scheduler.call_at(0, device.power_on)
    return device


def _attach(
    faults: Sequence[Fault], devices: Mapping[str, Emulator[Any]], world: World
) -> list[tuple[Fault, list[float]]]:
    firings: list[tuple[Fault, list[float]]] = []
    namesakes: Counter[tuple[str, ...]] = Counter()
    for fault in faults:
        # Named by what it is and not by its place in the list, so that adding a fault leaves the others as they were.
        name = (fault.kind, fault.device, repr(float(fault.at)))
        namesakes[name] += 1
        random = seeds.stream(world.seed, "fault", *name, str(namesakes[name]))
        times: list[float] = []
        fault.attach(Injection(devices[fault.device], world.scheduler, random, times.append))
        firings.append((fault, times))
    return firings
