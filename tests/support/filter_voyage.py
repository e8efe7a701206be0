"""hil-filter's errors on a scenario, from a run in one process: no port, and several times as fast."""

import numpy as np

import hil
from filters.pipeline import Pipeline
from filters.studies.voyage import Vessel, compare, rms


class Voyage:
    """`config` adds to the filter's, and None takes a key out. `tamper` gives the bytes that a burst delivers."""

    def __init__(self, scenario, tamper=lambda role, burst: burst.data, **config):
        vessel = Vessel(hil.load_scenario(scenario))
        pipeline = self.pipeline = Pipeline(vessel.config(config))

        def hear(role, burst):
            pipeline.feed(role, tamper(role, burst), burst.end_ns / 1e9)

        times, self.estimates = zip(
            *((t, pipeline.estimate(t)) for t in vessel.sail(pipeline.drivers, hear)), strict=True
        )
        passage = compare(vessel.truth, times, self.estimates)
        self.t = passage.t
        self.horizontal, self.vertical = passage.horizontal_error, np.abs(passage.position_error[:, 2])
        self.velocity = np.hypot(*passage.velocity_error.T[:2])
        self.sigma = np.hypot(*passage.sigma_ned.T[:2])
        self.sigmas_off = np.hypot(*(passage.position_error / passage.sigma_ned).T[:2]) / np.sqrt(2)
        errors_deg = np.degrees(passage.attitude_error)
        self.tilt_deg, self.yaw_deg = np.hypot(*errors_deg.T[:2]), np.abs(errors_deg[:, 2])
        self.status = np.array([estimate.status for estimate in self.estimates])

    def rms(self, quantity, start=0.0, end=np.inf):
        return float(rms(self.during(quantity, start, end)))

    def max(self, quantity, start=0.0, end=np.inf):
        return float(np.max(self.during(quantity, start, end)))

    def during(self, quantity, start=0.0, end=np.inf):
        """NaN where the filter gave no value, so that no comparison with a limit holds."""
        return getattr(self, quantity)[(self.t >= start) & (self.t <= end)]
