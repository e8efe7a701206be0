"""Bayesian optimisation: a Gaussian process with a Matérn 5/2 kernel, and expected improvement."""

import warnings
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from scipy.stats import norm, qmc

from hil.errors import InputError
from hil.nav.earth import Array

_FIRST_TRIALS = 8
_CANDIDATES = 2000


def require_scikit_learn() -> None:
    if find_spec("sklearn") is None:
        raise InputError("this study's Gaussian process needs scikit-learn: pip install 'navhil[studies]'")


def minimise(
    cost: Callable[[Array], float], size: int, trials: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """Searches the unit cube. Returns the best point, and the cost of each trial."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern

    points = list(qmc.LatinHypercube(size, seed=random).random(_FIRST_TRIALS))
    costs = [cost(point) for point in points]
    kernel = ConstantKernel() * Matern(np.full(size, 0.5), (0.05, 10), nu=2.5)
    while len(points) < trials:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            process = GaussianProcessRegressor(kernel, alpha=1e-4, normalize_y=True).fit(points, costs)
        nearby = random.normal(points[np.argmin(costs)], 0.05, (_CANDIDATES, size)).clip(0, 1)
        candidates = np.vstack([random.random((_CANDIDATES, size)), nearby])
        mean, sigma = process.predict(candidates, return_std=True)
        lead = (min(costs) - mean) / np.maximum(sigma, 1e-12)
        points.append(candidates[np.argmax(sigma * (lead * norm.cdf(lead) + norm.pdf(lead)))])
        costs.append(cost(points[-1]))
    return points[np.argmin(costs)], np.array(costs)
