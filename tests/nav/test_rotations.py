import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hil.nav import quaternion, rotation

ANGLES = np.random.default_rng(3).uniform([-3.1, -1.55, -3.1], [3.1, 1.55, 3.1], (40, 3))
ROTATIONS = Rotation.from_euler("ZYX", ANGLES[:, ::-1])
VECTOR = np.array([0.3, -2.0, 5.0])


def as_scipy(quat):
    return Rotation.from_quat(np.roll(quat, -1))


def test_matrices_agree_with_scipy():
    matrices = ROTATIONS.as_matrix()
    assert rotation.euler_to_matrix(ANGLES) == pytest.approx(matrices)
    assert rotation.matrix_to_euler(matrices) == pytest.approx(ANGLES)
    assert rotation.rotate(matrices, VECTOR) == pytest.approx(ROTATIONS.apply(VECTOR))
    assert rotation.rotate_back(matrices, VECTOR) == pytest.approx(ROTATIONS.inv().apply(VECTOR))


def test_quaternions_agree_with_scipy():
    other = quaternion.from_rotation_vector(*VECTOR)
    assert as_scipy(other).approx_equal(Rotation.from_rotvec(VECTOR))
    for angles, expected in zip(ANGLES, ROTATIONS, strict=True):
        quat = quaternion.from_euler(*angles)
        assert as_scipy(quat).approx_equal(expected)
        assert quaternion.to_euler(quat) == pytest.approx(angles)
        assert np.array(quaternion.to_matrix(quat)) == pytest.approx(expected.as_matrix())
        assert quaternion.rotate(quat, VECTOR) == pytest.approx(expected.apply(VECTOR))
        assert as_scipy(quaternion.multiply(quat, other)).approx_equal(expected * as_scipy(other))
        assert as_scipy(quaternion.conjugate(quat)).approx_equal(expected.inv())
        assert quaternion.normalised([3 * part for part in quat]) == pytest.approx(quat)


def test_no_rotation_and_wrapping():
    assert quaternion.from_rotation_vector(0, 0, 0) == quaternion.IDENTITY
    assert rotation.wrap(np.radians([190, -190, 725])) == pytest.approx(np.radians([-170, 170, 5]))
