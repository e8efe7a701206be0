"""The magnetometer: a heading to start from, then a reference that is ignored while it is disturbed."""

import math

import numpy as np

from filters.estimators.eskf import models, states
from filters.estimators.eskf.core import Core, Step
from filters.estimators.eskf.gate import Gate
from filters.estimators.eskf.states import FIELD
from hil.nav.quaternion import Triple

_EARTHLY_GAUSS = 0.15, 0.9
_WEAKEST_HORIZONTAL_GAUSS = 0.02
_STRENGTH_TOLERANCE, _DIP_TOLERANCE = 0.15, math.radians(8)
_FIRST_HEADING_SIGMA = math.radians(25)
_SETTLED_TILT = math.radians(2.5)
_DECLINATION_SIGMA = math.radians(0.7)
_UNKNOWN_DECLINATION_SIGMA = math.radians(10)
_FIELD_SIGMA_GAUSS = 0.03
_SOFT_IRON = 0.005  # of the field, for each radian turned
_QUARANTINE_S = 1.0
_GIVE_UP_S = 60.0


class Compass:
    def __init__(self, aided: bool) -> None:
        """`aided` says that the heading could also be found from the motion."""
        self.gate = Gate()
        self.model_n: Triple | None = None
        self.has_pointed = False
        """Whether the heading has been set from the field, if only roughly."""
        self.trusted = True
        self._aided = aided
        self._locked = False
        self._disturbed_s = -math.inf

    def release(self) -> None:
        self.has_pointed = self._locked = False

    def set_model(self, core: Core, model_n: Triple) -> None:
        if self.model_n is None:
            self.release()
        elif self._locked:
            core.values[FIELD] += np.subtract(model_n, self.model_n)
        self.model_n = model_n

    def take(self, core: Core, step: Step, heading_from_motion: bool) -> None:
        if step.field_n is None:
            return
        if not self._locked:
            self._acquire(core, step, step.field_n, heading_from_motion)
            return
        now_s, tuning = core.motion.time_s, core.tuning
        soft_iron = _SOFT_IRON * math.hypot(*step.field_n) * math.hypot(*step.rate_b)
        observation = models.magnetic_field(core, step, step.field_n, (tuning.mag_noise**2 + soft_iron**2) / step.dt)
        # The edges of a disturbance are small enough to pass, so the field must stay sound for a while first.
        if not self.gate.offer(core, observation, now_s, use=now_s > self._disturbed_s + _QUARANTINE_S):
            self._disturbed_s = now_s
            if self.gate.out_of_patience(_GIVE_UP_S):
                self._locked = False

    def _acquire(self, core: Core, step: Step, reading_n: Triple, heading_from_motion: bool) -> None:
        north, east, down = (reading_n - step.mat_nb @ core.values[states.MAG_BIAS]).tolist()
        horizontal, bearing = math.hypot(north, east), math.atan2(east, north)
        tilt_sigma = core.tilt_sigma()
        settled = tilt_sigma < _SETTLED_TILT
        if not self._is_earthly(horizontal, down, tilt_sigma):
            self.has_pointed &= not settled or not self._aided
            return
        declination = math.atan2(self.model_n[1], self.model_n[0]) if self.model_n else 0.0
        sigma = _DECLINATION_SIGMA if self.model_n or not self._aided else _UNKNOWN_DECLINATION_SIGMA
        if heading_from_motion:
            # The field is learnt as it is found, since it may be why the compass was of no use before.
            declination, sigma = bearing, _FIRST_HEADING_SIGMA
        elif not self.trusted:
            return
        elif settled or not self.has_pointed:
            core.turn_heading(math.remainder(declination - bearing, math.tau), _FIRST_HEADING_SIGMA)
            self.has_pointed = True
        if settled:
            self._lock(core, horizontal, down, declination, sigma)

    def _is_earthly(self, horizontal: float, down: float, tilt_sigma: float) -> bool:
        strength = math.hypot(horizontal, down)
        if not _EARTHLY_GAUSS[0] < strength < _EARTHLY_GAUSS[1] or horizontal < _WEAKEST_HORIZONTAL_GAUSS:
            return False
        if self.model_n is None or not self._aided:
            return True
        model_dip = math.atan2(self.model_n[2], math.hypot(*self.model_n[:2]))
        dips_alike = abs(math.atan2(down, horizontal) - model_dip) < _DIP_TOLERANCE + tilt_sigma
        return dips_alike and abs(strength / math.hypot(*self.model_n) - 1) < _STRENGTH_TOLERANCE

    def _lock(self, core: Core, horizontal: float, down: float, declination: float, declination_sigma: float) -> None:
        sin, cos = math.sin(declination), math.cos(declination)
        core.values[FIELD] = horizontal * cos, horizontal * sin, down
        core.values[states.FIELD_DISTURBANCE] = 0
        core.forget(states.FIELD_DISTURBANCE, core.tuning.mag_disturbance)
        core.forget(FIELD, (_FIELD_SIGMA_GAUSS, horizontal * declination_sigma, _FIELD_SIGMA_GAUSS))
        core.transform(FIELD, np.array(((cos, -sin, 0.0), (sin, cos, 0.0), (0.0, 0.0, 1.0))))
        self._locked = True
        self.gate.restart(core.motion.time_s)
