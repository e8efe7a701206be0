"""An estimator's passage through a scenario without ports, and its errors."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from filters.config import Config, parse_config
from filters.drivers import new_driver
from filters.drivers.driver import Driver
from filters.estimator import Estimate
from filters.measurements import Measurement
from filters.pipeline import Pipeline
from hil.clock.scheduler import NS_PER_S, to_ns
from hil.dut.command import setup_table
from hil.link.line import Burst, Line
from hil.nav.earth import Array
from hil.nav.rotation import matrix_to_euler, wrap
from hil.runner.rig import build_rig
from hil.scenario.scenario import Scenario
from hil.truth.state import Truth

_UNKNOWN = (np.nan,) * 3
_POLL_S = 0.1


@dataclass(frozen=True)
class Passage:
    """Estimates against the truth, a row for each time. What the estimator did not give is NaN."""

    t: Array
    position_ned: Array
    position_error: Array
    velocity_error: Array
    attitude_error: Array
    sigma_ned: Array

    @property
    def horizontal_error(self) -> Array:
        return np.hypot(self.position_error[:, 0], self.position_error[:, 1])

    def during(self, start_s: float, end_s: float = np.inf) -> "Passage":
        inside = (self.t >= start_s) & (self.t <= end_s)
        return Passage(*(column[inside] for column in vars(self).values()))


def compare(truth: Truth, times_s: Iterable[float], estimates: Sequence[Estimate]) -> Passage:
    def column(name: str) -> Array:
        return np.array([getattr(estimate, name) or _UNKNOWN for estimate in estimates])

    true = truth.at(list(times_s))
    position = truth.plane.to_ned(*column("geodetic").T)
    position = np.where(np.isnan(position), column("position_ned"), position)
    angles = np.array([(*(each.roll_pitch or _UNKNOWN[:2]), each.yaw) for each in estimates], dtype=float)
    errors = position - true.position_ned, column("velocity_n") - true.velocity_n
    return Passage(true.t, position, *errors, wrap(angles - matrix_to_euler(true.mat_nb)), column("sigma_ned"))


def rms(values: Any, axis: int | tuple[int, ...] | None = None) -> Any:
    return np.sqrt(np.mean(np.square(values), axis=axis))


class Vessel:
    """A scenario's devices, wired straight to `hil-filter`'s drivers. It sails once."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._rig = build_rig(scenario)
        self.truth = self._rig.world.truth
        # Of several devices in one role the first counts, as in the filter's config.
        self._lines: dict[str, Line] = {}
        for device in self._rig.devices.values():
            self._lines.setdefault(device.role, device.site.line)

    def config(self, more: Mapping[str, Any], roles: Sequence[str] = ()) -> Config:
        """For all devices, or those of `roles`. `more` adds to the scenario's config, and None takes a key out."""
        scenario = self._scenario
        table = {**setup_table(scenario.dut, scenario.plane, self._rig.devices), **more}
        table = {key: value for key, value in table.items() if value is not None}
        config = parse_config(table, roles or tuple(self._lines))
        return replace(config, setup=replace(config.setup, today=scenario.start))

    def sail(self, drivers: Mapping[str, Driver], hear: Callable[[str, Burst], object]) -> Iterator[float]:
        """Yields the time ten times a second. `hear` gets each burst as it ends, with its device's role."""
        scheduler = self._rig.world.scheduler

        def deliver(role: str, burst: Burst) -> None:
            scheduler.call_at(burst.end_ns, hear, role, burst)

        for role, line in self._lines.items():
            line.to_host = partial(deliver, role)
        for t in np.arange(0, self._scenario.duration_s + _POLL_S / 2, _POLL_S).tolist():
            scheduler.run_until(to_ns(t))
            for role, driver in drivers.items():
                if t >= driver.due_s and (request := driver.requests(t)):
                    self._lines[role].from_host(request)
            yield t


class Capture:
    """What a scenario's devices send once `hil-filter`'s drivers have started them, to be played to any estimator."""

    def __init__(self, scenario: Scenario) -> None:
        self._vessel = Vessel(scenario)
        self.truth = self._vessel.truth
        self.measurements: list[Measurement] = []
        self._bursts: list[tuple[float, str, bytes]] = []
        setup = self._vessel.config({}).setup
        self._drivers = {role: new_driver(role, setup, device_attitude=True) for role in setup.devices}
        for _ in self._vessel.sail(self._drivers, self._hear):
            pass

    def play(self, roles: Sequence[str] = (), **config: Any) -> tuple[Passage, float]:
        """An estimate after each frame, as `hil-filter` writes them, and the CPU seconds that a frame took.

        The arguments are those of `Vessel.config`.
        """
        pipeline = Pipeline(self._vessel.config(config, roles))
        bursts = [burst for burst in self._bursts if burst[1] in pipeline.drivers]
        estimates = []
        began_s = time.process_time()
        for t, role, data in bursts:
            pipeline.feed(role, data, t)
            estimates.append(pipeline.estimate(t))
        used_s = time.process_time() - began_s
        frames = sum(driver.decoder.good_frames for driver in pipeline.drivers.values())
        return compare(self.truth, (t for t, _, _ in bursts), estimates), used_s / frames

    def _hear(self, role: str, burst: Burst) -> None:
        self._bursts.append((burst.end_ns / NS_PER_S, role, burst.data))
        self.measurements += self._drivers[role].feed(burst.data, burst.end_ns / NS_PER_S)
