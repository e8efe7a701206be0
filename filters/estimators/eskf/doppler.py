"""Using a Doppler log."""

import math

from filters.estimators.eskf import models
from filters.estimators.eskf.gate import weigh
from filters.estimators.eskf.navigator import Navigator
from filters.estimators.eskf.past import Past
from filters.measurements import BodyVelocity

_SCALE_ERROR = 0.01
_PATIENCE_S = 2.0


def take_velocity(navigator: Navigator, measured: BodyVelocity) -> bool:
    core, gate, time_s = navigator.core, navigator.gates["dvl"], measured.time_s
    speed = math.hypot(*measured.velocity_b)
    sigma = math.hypot(max(measured.sigma_m_s, core.tuning.dvl_noise), _SCALE_ERROR * speed)
    # With no position to be had, any heading will do.
    oriented = navigator.heading_known or navigator.has_rivals or not navigator.setup.gives_position
    if not (core.level and oriented):
        # A speed has a direction to act along only if the velocity is already roughly known.
        if not navigator.has_velocity or math.hypot(*core.motion.velocity_n) < 3 * core.speed_sigma():
            return True
        past = Past(core, navigator.screen.history, time_s)
        return gate.offer(core, models.speed(past, measured.velocity_b, sigma), time_s)
    navigator.begin_velocity(2 * speed + 1)
    # Products of errors, which the Jacobian leaves out, dwarf the log's own noise while the attitude is rough.
    attitude_sigma = max(core.tilt_sigma(), navigator.yaw_sigma() if navigator.located else 0.0)
    sigma = math.hypot(sigma, attitude_sigma * (speed * attitude_sigma + core.speed_sigma()))
    past = Past(core, navigator.screen.history, time_s)
    observation = models.body_velocity(past, navigator.lever_arm("dvl"), measured.velocity_b, sigma)
    if gate.offer(core, observation, time_s, navigator.has_rivals):
        return True
    others_agree = any(navigator.gates[aid].agreeing(time_s) for aid in ("gps velocity", "beacons"))
    if others_agree or not gate.out_of_patience(_PATIENCE_S):
        return False
    navigator.recover(time_s, math.hypot(*observation.residual))
    core.correct(weigh(core, observation))
    gate.restart(time_s)
    return True
