"""When the DUT had to do without a device's data."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hil.checks.raw_gps import searching_until
from hil.dut.estimates import Mask
from hil.nav.earth import Array
from hil.recording.recording import Recording

RETURN_S = 2.0
"""The first fix after a dropout is still on the line when the fault ends."""
SETTLING_S = 10.0


class Outage(NamedTuple):
    devices: tuple[str, ...]
    start: float
    end: float


def outages(recording: Recording, device: str | None = None) -> list[Outage]:
    """In order. Those that overlap are one: there is no recovering from the first while the second lasts."""
    header = recording.header
    return _merged(
        Outage((fault.device,), fault.at, _data_returns(recording, fault.device, fault.until))
        for index, fault in enumerate(header.faults)
        if fault.is_dropout
        and device in (None, fault.device)
        and header.devices[fault.device].connected
        and len(recording.firing_times(index))
    )


def _data_returns(recording: Recording, device: str, t: float) -> float:
    """A receiver may search for most of a minute after the fault is over, and no filter can help that."""
    found = searching_until(recording, device, t)
    return found if found > t + RETURN_S else t


def _merged(found: Iterable[Outage]) -> list[Outage]:
    merged: list[Outage] = []
    for outage in sorted(found, key=lambda each: each.start):
        if merged and outage.start <= (last := merged[-1]).end:
            devices = tuple(dict.fromkeys(last.devices + outage.devices))
            merged[-1] = Outage(devices, last.start, max(last.end, outage.end))
        else:
            merged.append(outage)
    return merged


def data_begin_s(recording: Recording) -> float:
    """When all devices first give data: after a receiver's first search, and after a dropout at the very start."""
    connected = [name for name, device in recording.header.devices.items() if device.connected]
    begin_s = max((_data_returns(recording, name, 0.0) for name in connected), default=0.0)
    for outage in outages(recording):
        if outage.start <= begin_s + RETURN_S:
            begin_s = max(begin_s, outage.end)
    return begin_s


def dropout_spans(recording: Recording) -> list[tuple[float, float]]:
    """Each dropout with the settling after it."""
    return [(outage.start, outage.end + SETTLING_S) for outage in outages(recording)]


def touches_dropout(recording: Recording, starts: Array, ends: Array) -> Mask:
    touched = np.zeros(len(starts), dtype=bool)
    for begins, settled in dropout_spans(recording):
        touched |= (ends >= begins) & (starts <= settled)
    return touched
