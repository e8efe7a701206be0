"""One rotation at a time, in plain floats: for loops that run on every sample, where numpy's overhead dominates.

Quaternions are Hamilton's, scalar first. An attitude `quat_nb` takes body vectors to north-east-down.
"""

import math
from collections.abc import Sequence

Quaternion = tuple[float, float, float, float]
Triple = tuple[float, float, float]
Floats = Sequence[float]

IDENTITY: Quaternion = (1.0, 0.0, 0.0, 0.0)


def multiply(left: Floats, right: Floats) -> Quaternion:
    a, b, c, d = left
    w, x, y, z = right
    return (
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    )


def conjugate(quat: Floats) -> Quaternion:
    return quat[0], -quat[1], -quat[2], -quat[3]


def normalised(quat: Floats) -> Quaternion:
    w, x, y, z = quat
    norm = math.hypot(w, x, y, z)
    return w / norm, x / norm, y / norm, z / norm


def from_rotation_vector(x: float, y: float, z: float) -> Quaternion:
    half = 0.5 * math.hypot(x, y, z)
    scale = 0.5 * math.sin(half) / half if half else 0.5
    return math.cos(half), x * scale, y * scale, z * scale


def from_euler(roll: float, pitch: float, yaw: float) -> Quaternion:
    sr, sp, sy = math.sin(roll / 2), math.sin(pitch / 2), math.sin(yaw / 2)
    cr, cp, cy = math.cos(roll / 2), math.cos(pitch / 2), math.cos(yaw / 2)
    return (
        cr * cp * cy + sr * sp * sy,
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
    )


def to_euler(quat: Floats) -> Triple:
    """Roll, pitch and yaw."""
    w, x, y, z = quat
    down_y, down_z = 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)
    return (
        math.atan2(down_y, down_z),
        math.atan2(2 * (w * y - x * z), math.hypot(down_y, down_z)),
        math.atan2(2 * (x * y + w * z), 1 - 2 * (y * y + z * z)),
    )


def to_matrix(quat: Floats) -> tuple[Triple, Triple, Triple]:
    """The rows of the same rotation as a matrix."""
    w, x, y, z = quat
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)),
        (2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)),
        (2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)),
    )


def rotate(quat: Floats, vector: Floats) -> Triple:
    w, x, y, z = quat
    a, b, c = vector
    i, j, k = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
    return a + w * i + y * k - z * j, b + w * j + z * i - x * k, c + w * k + x * j - y * i
