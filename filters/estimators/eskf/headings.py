"""Finding the heading from the motion: rival guesses all round the compass, until the aids have picked one."""

import math

from filters.estimators.eskf import states
from filters.estimators.eskf.navigator import Navigator

_GUESSES = 6
_GUESS_SIGMA = math.radians(25)
_LOST_SIGMA = math.radians(40)
_FOUND_SIGMA = math.radians(12)
_ALIKE = math.radians(15)
_HOPELESS = 12.0  # in log likelihood


def review(navigators: list[Navigator]) -> list[Navigator]:
    """Those that are still worth running, the most likely first."""
    if len(navigators) == 1:
        only = navigators[0]
        if only.yaw_sigma() > _LOST_SIGMA:
            only.heading_from_motion = False
        return _guesses(only) if only.core.level and only.located and not only.heading_known else navigators
    ranked = sorted(navigators, key=lambda navigator: -navigator.log_likelihood)
    best = ranked[0]
    if best.heading_known or not best.core.level:
        best.has_rivals = False
        return [best]
    if best.yaw_sigma() > _LOST_SIGMA:
        return _guesses(best)
    if best.yaw_sigma() > _FOUND_SIGMA:
        return ranked
    rivals = [
        rival
        for rival in ranked[1:]
        if rival.log_likelihood > best.log_likelihood - _HOPELESS
        and abs(math.remainder(rival.yaw() - best.yaw(), math.tau)) > _ALIKE
    ]
    if not rivals:
        best.heading_from_motion, best.has_rivals = True, False
    return [best, *rivals]


def _guesses(navigator: Navigator) -> list[Navigator]:
    navigator.has_rivals = True
    navigator.core.loosen(states.TILT, 0.01)
    guesses = [navigator.fork() for _ in range(_GUESSES)]
    for index, guess in enumerate(guesses):
        guess.core.turn_heading(math.remainder(index * math.tau / _GUESSES, math.tau), _GUESS_SIGMA)
    return guesses
