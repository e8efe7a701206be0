"""Quantiles of the chi-square law. scipy has them, but importing it would add 0.3 s to every run."""

import math

_HALVINGS = 50


def quantile(probability: float, freedom: float) -> float:
    """Of chi-square divided by its degrees of freedom, so that the mean is 1."""
    low, high = -100.0, math.log(1 + 12 * math.sqrt(2 / freedom) + 100 / freedom)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if _lower_gamma(freedom / 2, freedom / 2 * math.exp(middle)) < probability:
            low = middle
        else:
            high = middle
    return math.exp(high)


def _lower_gamma(a: float, x: float) -> float:
    """The regularised incomplete gamma function, by its power series."""
    term = total = 1.0
    denominator = a
    while term > 1e-16 * total:
        denominator += 1
        term *= x / denominator
        total += term
    return total * math.exp(a * math.log(x) - x - math.lgamma(a + 1))
