"""Constrained expected improvement on Gaussian processes (Gardner and others, 2014).

Values that give an honest covariance form a thin sheet in the space of all values. One model for the error and one for
the normalised error can follow that sheet, where a sampler that sees only their sum stays at the first spot it finds.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.special import ndtr

from hil.nav.earth import Array

_CANDIDATES = 2000
_REFINING_STEPS = (0.15, 0.05, 0.015)
# Log-normal priors on the length scales, the signal's variance and the noise's, as mean and deviation of the logarithm.
_LENGTH, _SIGNAL, _NOISE = (np.log(0.5), 1.0), (0.0, 1.0), (np.log(1e-3), 2.0)


class _Process:
    """With a Matérn 5/2 kernel, over the unit cube."""

    def __init__(self, points: Array, values: Array) -> None:
        self._points, self._mean, self._scale = points, values.mean(), values.std() or 1.0
        self._values = (values - self._mean) / self._scale
        self._prior = np.array([*[_LENGTH] * points.shape[1], _SIGNAL, _NOISE]).T
        bounds = [(mean - 3 * deviation, mean + 3 * deviation) for mean, deviation in self._prior.T]
        self._fit(minimize(self._fit, self._prior[0], bounds=bounds, options={"maxiter": 15}).x)

    def _kernel(self, others: Array) -> Array:
        ours, theirs = self._points / self._lengths, others / self._lengths
        squares = (ours**2).sum(axis=1)[:, None] + (theirs**2).sum(axis=1) - 2 * ours @ theirs.T
        distance = np.sqrt(5 * np.maximum(squares, 0))
        return self._signal * (1 + distance + distance**2 / 3) * np.exp(-distance)

    def _fit(self, logarithms: Array) -> float:
        """Takes on these hyperparameters, and returns their negative log posterior."""
        self._lengths, (self._signal, noise) = np.exp(logarithms[:-2]), np.exp(logarithms[-2:])
        self._factor = cho_factor(self._kernel(self._points) + noise * np.eye(len(self._points)))
        self._weights = cho_solve(self._factor, self._values)
        surprise = np.sum(((logarithms - self._prior[0]) / self._prior[1]) ** 2)
        return float((self._values @ self._weights + surprise) / 2 + np.log(np.diag(self._factor[0])).sum())

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        kernel = self._kernel(points)
        variance = np.maximum(self._signal - np.sum(kernel * cho_solve(self._factor, kernel), axis=0), 1e-12)
        return self._mean + self._scale * (self._weights @ kernel), self._scale * np.sqrt(variance)


def propose(
    points: Array, costs: Array, constrained: Array | None, bounds: tuple[float, float], random: np.random.Generator
) -> Array:
    """The point of the unit cube that most promises a lower cost with `constrained` inside its bounds."""
    cost_model = _Process(points, costs)
    constraint_model = None if constrained is None else _Process(points, constrained)
    allowed = costs if constrained is None else costs[(constrained >= bounds[0]) & (constrained <= bounds[1])]
    best = allowed.min() if len(allowed) else costs.max()

    def promise(candidates: Array) -> Array:
        mean, deviation = cost_model.predict(candidates)
        z = (best - mean) / deviation
        improvement = deviation * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
        if constraint_model is None:
            return improvement
        mean, deviation = constraint_model.predict(candidates)
        return improvement * (ndtr((bounds[1] - mean) / deviation) - ndtr((bounds[0] - mean) / deviation))

    candidates = np.vstack([points, random.random((_CANDIDATES, points.shape[1]))])
    for step in _REFINING_STEPS:
        leaders = candidates[np.argsort(-promise(candidates), kind="stable")[:10]]
        nearby = np.repeat(leaders, 30, axis=0)
        candidates = np.vstack([leaders, np.clip(nearby + random.normal(0, step, nearby.shape), 0, 1)])
    return candidates[np.argmax(promise(candidates))]
