"""An estimator's passage through a scenario without ports, and its errors."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from filters.config import Config, parse_config
from filters.drivers import new_driver
from filters.estimator import Estimate
from filters.measurements import Measurement
from filters.pipeline import Pipeline
from hil.clock.scheduler import NS_PER_S, to_ns
from hil.dut.command import setup_table
from hil.link.line import Burst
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


class Capture:
    """What a scenario's devices send once `hil-filter`'s drivers have started them, to be played to any estimator."""

    def __init__(self, scenario: Scenario) -> None:
        rig = build_rig(scenario)
        self.truth = rig.world.truth
        self.bursts: list[tuple[float, str, bytes]] = []
        self.measurements: list[Measurement] = []
        self._table = setup_table(scenario.dut, scenario.plane, rig.devices)
        self._start = scenario.start
        lines = {device.role: device.site.line for device in rig.devices.values()}
        self._roles = tuple(lines)
        setup = self._config({}, self._roles).setup
        self._drivers = {role: new_driver(role, setup, device_attitude=True) for role in lines}
        scheduler = rig.world.scheduler
        for role, line in lines.items():
            line.to_host = lambda burst, role=role: scheduler.call_at(burst.end_ns, self._hear, role, burst)  # type: ignore[misc]
        for t in np.arange(0, scenario.duration_s + _POLL_S / 2, _POLL_S).tolist():
            scheduler.run_until(to_ns(t))
            for role, driver in self._drivers.items():
                if t >= driver.due_s and (request := driver.requests(t)):
                    lines[role].from_host(request)

    def play(self, roles: Sequence[str] = (), **config: Any) -> tuple[Passage, float]:
        """An estimate after each frame, as `hil-filter` writes them, and the CPU seconds that a frame took.

        `config` adds to the scenario's, and None takes a key out.
        """
        pipeline = Pipeline(self._config(config, roles or self._roles))
        bursts = [burst for burst in self.bursts if burst[1] in pipeline.drivers]
        estimates = []
        began_s = time.process_time()
        for t, role, data in bursts:
            pipeline.feed(role, data, t)
            estimates.append(pipeline.estimate(t))
        used_s = time.process_time() - began_s
        frames = sum(driver.decoder.good_frames for driver in pipeline.drivers.values())
        return compare(self.truth, (t for t, _, _ in bursts), estimates), used_s / frames

    def _config(self, more: Mapping[str, Any], roles: Sequence[str]) -> Config:
        config = parse_config(
            {key: value for key, value in {**self._table, **more}.items() if value is not None}, roles
        )
        return replace(config, setup=replace(config.setup, today=self._start))

    def _hear(self, role: str, burst: Burst) -> None:
        self.bursts.append((burst.end_ns / NS_PER_S, role, burst.data))
        self.measurements += self._drivers[role].feed(burst.data, burst.end_ns / NS_PER_S)
