"""The unscented transform. Leading axes, where arrays have them, are a batch of independent filters."""

import math

import numpy as np

from hil.nav.earth import Array

_LEAST_EIGENVALUE = 1e-9


class Unscented:
    """Van der Merwe's scaled sigma points, which lie along the last axis but one."""

    def __init__(self, size: int, alpha: float, beta: float, kappa: float) -> None:
        spread = alpha**2 * (size + kappa)
        self._reach = math.sqrt(spread)
        self._mean_weights = np.array([1 - size / spread] + [0.5 / spread] * 2 * size)
        self._covariance_weights = self._mean_weights[:, None].copy()
        self._covariance_weights[0] += 1 - alpha**2 + beta

    def offsets(self, root: Array) -> Array:
        """Of the sigma points from the mean, given a square root of the covariance."""
        steps = self._reach * root.mT
        return np.concatenate([np.zeros_like(steps[..., :1, :]), steps, -steps], axis=-2)

    def mean(self, points: Array) -> tuple[Array, Array]:
        """The mean, and each point's deviation from it."""
        # A small alpha makes the weights huge, so they must meet differences and not whole values.
        from_centre = points - points[..., :1, :]
        shift = self._mean_weights @ from_centre
        return points[..., 0, :] + shift, from_centre - shift[..., None, :]

    def covariance(self, deviations: Array) -> Array:
        return deviations.mT @ (self._covariance_weights * deviations)


def square_root(covariance: Array) -> Array:
    """Cholesky's factor, of the repaired matrix if this one has lost its definiteness."""
    try:
        return np.asarray(np.linalg.cholesky(covariance), dtype=float)
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.cholesky(repaired(covariance)), dtype=float)


def repaired(covariance: Array) -> Array:
    """Symmetric and positive definite. It works on the correlations, since the variances have unlike units."""
    sigmas = np.sqrt(np.abs(covariance.diagonal(axis1=-2, axis2=-1)) + np.finfo(float).tiny)
    scale = sigmas[..., :, None] * sigmas[..., None, :]
    values, vectors = np.linalg.eigh(0.5 * (covariance + covariance.mT) / scale)
    return (vectors * np.maximum(values, _LEAST_EIGENVALUE)[..., None, :]) @ vectors.mT * scale
