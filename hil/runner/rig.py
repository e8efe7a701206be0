"""The emulated side of a run, put together from a scenario: devices on their lines, with faults attached."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hil.devices.emulator import Emulator
from hil.devices.site import World
from hil.link.line import Line


@dataclass(frozen=True)
class Rig:
    """Nothing has happened yet: the devices power on as the scheduler's first events."""

    world: World
    devices: Mapping[str, Emulator[Any]]

    @property
    def lines(self) -> dict[str, Line]:
        return {name: device.site.line for name, device in self.devices.items()}
