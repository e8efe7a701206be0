"""hil-filter's drivers and estimator on the emulators' bytes, in one process: no port, and several times as fast."""

from pathlib import Path

import numpy as np

from filters.config import parse_config
from filters.pipeline import Pipeline
from hil.clock.scheduler import to_ns
from hil.nav.rotation import matrix_to_euler, wrap
from hil.runner.rig import build_rig
from hil.scenario.load import parse_scenario

ROLES = {"3dm-gx1": "imu", "em-411": "gps", "marvelmind": "beacons", "dvl-a50": "dvl"}
_NAN = (np.nan,) * 3
_SAMPLE_S = 0.1


class Voyage:
    """Runs a scenario, given as a table. `config` adds to the filter's, and None takes a key out."""

    def __init__(self, table, folder=Path(), tamper=None, **config):
        scenario = parse_scenario(table, folder=folder)
        self.rig = build_rig(scenario)
        self._scheduler = self.rig.world.scheduler
        self._tamper = tamper or (lambda role, burst: burst.data)
        plane = scenario.plane
        devices = {name: _installed(scenario.devices[name], device) for name, device in self.rig.devices.items()}
        origin = {"lat": plane.lat_deg, "lon": plane.lon_deg, "height": plane.height_m}
        config = {"origin": origin, "devices": devices} | table.get("dut", {}).get("config", {}) | config
        roles = [device["role"] for device in devices.values()]
        self.pipeline = Pipeline(parse_config({k: v for k, v in config.items() if v is not None}, roles))
        self._lines = dict(zip(roles, self.rig.lines.values(), strict=True))
        for role, line in self._lines.items():
            line.to_host = lambda burst, role=role: self._scheduler.call_at(burst.end_ns, self._deliver, role, burst)
        self.t = np.arange(0, scenario.duration_s, _SAMPLE_S)
        self.estimates = [self._estimate_at(t) for t in self.t.tolist()]
        self._compare(plane)

    def rms(self, quantity, start=0.0, end=np.inf):
        return float(np.sqrt(np.mean(self.during(quantity, start, end) ** 2)))

    def max(self, quantity, start=0.0, end=np.inf):
        return float(np.max(self.during(quantity, start, end)))

    def during(self, quantity, start=0.0, end=np.inf):
        """NaN where the filter gave no value, so that no comparison with a limit holds."""
        return getattr(self, quantity)[(self.t >= start) & (self.t <= end)]

    def _deliver(self, role, burst):
        self.pipeline.feed(role, self._tamper(role, burst), burst.end_ns / 1e9)

    def _estimate_at(self, t):
        self._scheduler.run_until(to_ns(t))
        for role, driver in self.pipeline.drivers.items():
            if t >= driver.due_s and (data := driver.requests(t)):
                self._lines[role].from_host(data)
        return self.pipeline.estimate(t)

    def _compare(self, plane):
        truth = self.truth = self.rig.world.truth.at(self.t)

        def column(name):
            return np.array([getattr(estimate, name) or _NAN for estimate in self.estimates])

        position = plane.to_ned(*column("geodetic").T)
        self.error = np.where(np.isnan(position), column("position_ned"), position) - truth.position_ned
        self.horizontal, self.vertical = np.hypot(*self.error.T[:2]), np.abs(self.error[:, 2])
        self.velocity = np.hypot(*(column("velocity_n") - truth.velocity_n).T[:2])
        self.sigma = np.hypot(*column("sigma_ned").T[:2])
        self.sigmas_off = np.hypot(*(self.error / column("sigma_ned")).T[:2]) / np.sqrt(2)
        angles = [(*(e.roll_pitch or _NAN[:2]), np.nan if e.yaw is None else e.yaw) for e in self.estimates]
        errors_deg = np.degrees(wrap(np.array(angles) - matrix_to_euler(truth.mat_nb)))
        self.tilt_deg, self.yaw_deg = np.hypot(*errors_deg.T[:2]), np.abs(errors_deg[:, 2])
        self.status = np.array([estimate.status for estimate in self.estimates])


def _installed(settings, device):
    keys = {"baud": settings.baud, "lever_arm": settings.lever_arm, "mounting_deg": settings.mounting_deg}
    return {"role": ROLES[settings.model], **keys, **device.installation()}
