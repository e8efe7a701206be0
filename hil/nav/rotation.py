"""Rotations of many samples at once. `mat_nb` takes body vectors to north-east-down; Euler angles are Z-Y-X."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hil.nav.earth import Array

_UPRIGHT = 1e-8  # the cosine of a pitch at which roll and yaw would come from rounding errors


def wrap(angle: Any) -> Any:
    """The same angle in [-pi, pi)."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


def euler_to_matrix(roll_pitch_yaw: ArrayLike) -> Array:
    """mat_nb, shape (..., 3, 3), from angles of shape (..., 3)."""
    angles = np.moveaxis(np.asarray(roll_pitch_yaw, dtype=float), -1, 0)
    (sr, sp, sy), (cr, cp, cy) = np.sin(angles), np.cos(angles)
    mat = np.empty((*np.shape(sr), 3, 3))
    mat[..., 0, 0], mat[..., 0, 1], mat[..., 0, 2] = cp * cy, sr * sp * cy - cr * sy, cr * sp * cy + sr * sy
    mat[..., 1, 0], mat[..., 1, 1], mat[..., 1, 2] = cp * sy, sr * sp * sy + cr * cy, cr * sp * sy - sr * cy
    mat[..., 2, 0], mat[..., 2, 1], mat[..., 2, 2] = -sp, sr * cp, cr * cp
    return mat


def matrix_to_euler(mat_nb: Array) -> Array:
    """Roll, pitch and yaw, shape (..., 3). Pointing straight up or down, where roll and yaw are one turn, it is yaw."""
    level = np.hypot(mat_nb[..., 2, 1], mat_nb[..., 2, 2])
    upright = level < _UPRIGHT
    roll = np.where(upright, 0.0, np.arctan2(mat_nb[..., 2, 1], mat_nb[..., 2, 2]))
    yaw = np.arctan2(mat_nb[..., 1, 0], mat_nb[..., 0, 0])
    if upright.any():
        yaw = np.where(upright, np.arctan2(-mat_nb[..., 0, 1], mat_nb[..., 1, 1]), yaw)
    return np.stack([roll, np.arctan2(-mat_nb[..., 2, 0], level), yaw], axis=-1)


def rotate(mat: Array, vector: Array) -> Array:
    """mat @ vector for each sample."""
    return np.einsum("...ij,...j->...i", mat, vector)


def rotate_back(mat: Array, vector: Array) -> Array:
    """mat.T @ vector for each sample."""
    return np.einsum("...ji,...j->...i", mat, vector)
