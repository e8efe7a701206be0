"""The check on how a DUT gets through the loss of a device's data."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hil.checks.accuracy import judge_settling
from hil.checks.check import CannotJudge, Check
from hil.checks.consistency import normalised_errors
from hil.checks.errors import POSITION, Errors, all_errors
from hil.checks.finding import Finding
from hil.checks.timing import arrivals, gaps_in, judge_longest
from hil.files.schema import KeyProblem, NonNegative, Positive
from hil.recording.recording import Recording

# "Stays recovered" is watched for this long past the limit. Later errors are the position check's business.
_WATCH_S = 10.0
# The first fix after a dropout is still on the line when the fault ends.
_RETURN_S = 2.0


@dataclass(frozen=True)
class _Outage:
    recording: Recording
    device: str
    start: float
    end: float
    watched_until: float

    @property
    def context(self) -> dict[str, Any]:
        return {"window": (self.start, self.end), "device": self.device}

    def errors(self) -> Errors:
        errors = all_errors(self.recording, POSITION)
        if errors.t[0] >= self.end:
            raise CannotJudge(f"the DUT reported no position until t={errors.t[0]:.1f} s", "fail")
        return errors

    def errors_inside(self) -> Errors:
        """For a dropout that falls between two estimates, the one that follows."""
        errors = self.errors()
        following = errors.t[min(int(np.searchsorted(errors.t, self.start)), len(errors) - 1)]
        return errors.between(min(self.start, following), max(self.end, following))


class Dropout(Check):
    """How the DUT gets through each fault that takes a device's data away, and how it comes back."""

    kind = "dropout"
    family = "dropout"
    limits: ClassVar = {
        "max_gap": "s",
        "max_error": "m",
        "coasting": "s",
        "sigma_growth": "times",
        "max_sigmas": "sigma",
        "recovery": "s",
        "overshoot": "m",
    }

    device: str | None = None
    """Only the dropouts of this device."""
    max_gap: Positive | None = None
    """Limit on the longest time without an estimate, s."""
    max_error: NonNegative | None = None
    """Limit on the largest horizontal error, m."""
    coasting: NonNegative | None = None
    """Limit on the time until `status` is "coasting" and stays so, s."""
    sigma_growth: Positive | None = None
    """Lower limit on the horizontal sigma at the end, as a multiple of that at the start."""
    max_sigmas: Positive | None = None
    """Limit on the horizontal error in units of the DUT's own sigma."""
    recovery: NonNegative | None = None
    """Limit on the time from the data's return until the error stays under `recovered`, s."""
    recovered: Positive = 10.0
    """The horizontal error that counts as recovered, m."""
    overshoot: NonNegative | None = None
    """Limit on how far the error, once it falls, swings out again or past the truth, beyond `recovered`, m."""

    def model_post_init(self, context: object) -> None:
        if "recovered" in self.model_fields_set and not self.given_limits():
            raise KeyProblem("recovered", cause="is no limit by itself: add recovery, the time allowed to get there")
        super().model_post_init(context)

    def judge(self, recording: Recording) -> Iterator[Finding]:
        outages = self._outages(recording)
        if not outages:
            raise CannotJudge("no fault took a device's data away in the window")
        for outage in outages:
            for key in self.given_limits():
                try:
                    yield getattr(self, f"_judge_{key}")(outage)
                except CannotJudge as why:
                    yield self.finding(key, why.verdict, detail=str(why), **outage.context)

    def _outages(self, recording: Recording) -> list[_Outage]:
        start, end = self.window(recording)
        dropouts = [
            fault
            for index, fault in enumerate(recording.header.faults)
            if fault.is_dropout and self.device in (None, fault.device) and len(recording.firing_times(index))
        ]
        # Dropouts that overlap are one: there is no recovering from the first while the second lasts.
        merged: list[tuple[list[str], float, float]] = []
        for fault in sorted(dropouts, key=lambda each: each.at):
            if merged and fault.at <= merged[-1][2]:
                merged[-1] = ([*merged[-1][0], fault.device], merged[-1][1], max(merged[-1][2], fault.until))
            else:
                merged.append(([fault.device], fault.at, fault.until))
        watch_s = (self.recovery or 0) + _WATCH_S
        next_starts = [*(at for _, at, _ in merged[1:]), end]
        return [
            _Outage(
                recording,
                ", ".join(dict.fromkeys(names)),
                max(at, start),
                min(until, end),
                min(until + watch_s, end, then),
            )
            for (names, at, until), then in zip(merged, next_starts, strict=False)
            if at < end and until > start
        ]

    def _judge_max_gap(self, outage: _Outage) -> Finding:
        estimates = outage.recording.estimates
        has_position = estimates.usable(*POSITION.keys)
        # Attitude that flows on does not make up for a position that has stopped.
        times = estimates.t[has_position] if has_position.any() else arrivals(outage.recording)
        starts, ends = gaps_in(times, (outage.start, outage.end))
        return judge_longest(self, "max_gap", outage.recording, starts, ends, **outage.context)

    def _judge_max_error(self, outage: _Outage) -> Finding:
        errors = outage.errors_inside()
        value, t = errors.size.max(), float(errors.t[np.argmax(errors.size)])
        return self.compare("max_error", value, could_be=(errors.least.max(), value), t=t, **outage.context)

    def _judge_coasting(self, outage: _Outage) -> Finding:
        estimates = outage.recording.estimates
        stated = (estimates.status != "") & (estimates.t <= outage.end)
        if not (estimates.status != "").any():
            raise CannotJudge("the DUT never reported a status", "fail")
        t, coasting = estimates.t[stated], estimates.status[stated] == "coasting"
        if coasting.all() and len(t) and t[0] < outage.start:
            raise CannotJudge('the DUT said "coasting" all along, which tells nothing', "fail")
        if len(t) and coasting[-1]:
            since = np.maximum(t[np.flatnonzero(~coasting)[-1:] + 1 if not coasting.all() else [0]], outage.start)
            return judge_longest(self, "coasting", outage.recording, np.array([outage.start]), since, **outage.context)
        if outage.end - outage.start <= (self.coasting or 0):
            raise CannotJudge("the dropout is shorter than the limit")
        detail = 'the DUT did not say "coasting" at the end of the dropout'
        return self.compare("coasting", np.inf, t=outage.end, detail=detail, **outage.context)

    def _judge_sigma_growth(self, outage: _Outage) -> Finding:
        errors = outage.errors_inside()
        variances = np.trace(outage.recording.estimates.horizontal_covariance()[errors.rows], axis1=1, axis2=2)
        variances = variances[~np.isnan(variances)]
        if not len(variances):
            raise CannotJudge("the DUT reported no uncertainty (sigma_north and sigma_east, or position_cov)", "fail")
        if not np.isfinite(variances).all() or variances.min() <= 0:
            raise CannotJudge("the DUT reported an uncertainty that is zero, negative, NaN or infinite", "fail")
        growth = np.sqrt(variances[-1] / variances[0])
        return self.compare("sigma_growth", growth, at_least=True, t=outage.end, **outage.context)

    def _judge_max_sigmas(self, outage: _Outage) -> Finding:
        errors, normalised = normalised_errors(outage.recording, outage.errors_inside())
        sigmas = np.linalg.norm(normalised, axis=1)
        least = np.where(np.isfinite(sigmas), sigmas * errors.share_that_is_certain, np.inf)
        t = float(errors.t[np.argmax(sigmas)])
        return self.compare("max_sigmas", sigmas.max(), could_be=(least.max(), sigmas.max()), t=t, **outage.context)

    def _judge_recovery(self, outage: _Outage) -> Finding:
        errors = all_errors(outage.recording, POSITION)
        return judge_settling(self, "recovery", errors, self.recovered, _aftermath(outage), device=outage.device)

    def _judge_overshoot(self, outage: _Outage) -> Finding:
        window = _aftermath(outage)
        errors, drift = outage.errors().between(*window), outage.errors_inside()
        if not len(errors):
            raise CannotJudge("no estimate came after the dropout")
        if not np.isfinite(errors.size).all() or not np.isfinite(drift.size[-1]):
            raise CannotJudge("the DUT reported NaN or infinity", "fail")
        past_the_truth = -errors.vector @ drift.vector[-1] / max(drift.size[-1], 1e-9) - self.recovered
        waiting = errors.t < outage.end + _RETURN_S
        lowest = np.minimum.accumulate(np.where(waiting, np.inf, errors.size))
        out_again = np.where(waiting, 0, errors.size - np.maximum(lowest, self.recovered))
        beyond = np.maximum(np.maximum(past_the_truth, out_again), 0)
        could_be = ((beyond - errors.allowance).max(), beyond.max())
        t = float(errors.t[np.argmax(beyond)])
        return self.compare("overshoot", beyond.max(), could_be=could_be, t=t, window=window, device=outage.device)


def _aftermath(outage: _Outage) -> tuple[float, float]:
    if outage.watched_until <= outage.end:
        raise CannotJudge("the data does not return before the end")
    return outage.end, outage.watched_until
