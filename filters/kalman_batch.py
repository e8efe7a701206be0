"""`filters.kalman` for thousands of small filters with one number measured, at about three times its speed.

matmul takes a batch one small matrix at a time. einsum runs along the batch, if that is the fastest axis in memory:
so give these functions arrays in Fortran's order, which their results keep.
"""

import numpy as np

from hil.nav.earth import Array


def apply(matrix: Array, vector: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrix, vector, order="F")


def predict(covariance: Array, transition: Array, noise: Array) -> Array:
    half = np.einsum("...ij,...jk->...ik", transition, covariance, order="F")
    return np.add(np.einsum("...ik,...jk->...ij", half, transition, order="F"), noise, order="F")


def correct(covariance: Array, cross_covariance: Array, variance: Array, residual: Array) -> tuple[Array, Array]:
    """What to add to the state, and its new covariance. `variance` is the residual's, with the noise in it."""
    gain = cross_covariance / variance[..., None]
    updated = covariance - np.einsum("...i,...j->...ij", gain, cross_covariance, order="F")
    return gain * residual[..., None], 0.5 * (updated + updated.mT)
