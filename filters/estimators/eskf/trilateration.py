"""A first position from distances alone."""

import numpy as np

from hil.nav.earth import Array

_ITERATIONS = 30
_FLAT_SIGMA_M = 1.0
"""How far the answer may be from where it was sought, along a direction in which the distances say nothing."""


def trilaterate(
    beacons_ned: Array, distances: Array, sigma: float, down: float | None = None
) -> tuple[Array, Array] | None:
    """The position and its covariance, or None if the distances do not fit one. `down` is given where it is known.

    Beacons in one plane leave two mirror images. The lower is taken, since beacons hang from walls and ceilings.
    """
    if len(distances) < 3:
        return None
    centre = beacons_ned.mean(axis=0)
    reach = distances.mean()
    starts = [
        centre + reach * np.array((north, east, 0.3)) for north, east in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))
    ]
    starts.append(centre - (0, 0, reach / 2))
    fits = [_descend(beacons_ned, distances, start, down) for start in starts]
    misfits = [float(np.sum((np.linalg.norm(fit - beacons_ned, axis=1) - distances) ** 2)) for fit in fits]
    tolerance = 9 * sigma**2
    if min(misfits) > tolerance * len(distances):
        return None
    best = max((fit for fit, misfit in zip(fits, misfits, strict=True) if misfit < min(misfits) + sigma**2), key=_down)
    directions = _directions(best, beacons_ned)[0]
    information = directions.T @ directions / sigma**2 + np.eye(3) / (_FLAT_SIGMA_M + reach / 10) ** 2
    return best, np.linalg.inv(information)


def _down(position: Array) -> float:
    return position[2]


def _directions(position: Array, beacons_ned: Array) -> tuple[Array, Array]:
    sights = position - beacons_ned
    lengths = np.maximum(np.linalg.norm(sights, axis=1), 1e-6)
    return sights / lengths[:, None], lengths


def _descend(beacons_ned: Array, distances: Array, start: Array, down: float | None) -> Array:
    """Gauss-Newton, damped because the geometry may be singular."""
    position = start.copy()
    free = 3 if down is None else 2
    if down is not None:
        position[2] = down
    for _ in range(_ITERATIONS):
        directions, lengths = _directions(position, beacons_ned)
        directions, errors = directions[:, :free], distances - lengths
        damping = 1e-6 + np.abs(errors / lengths).sum()
        move = np.linalg.solve(directions.T @ directions + damping * np.eye(free), directions.T @ errors)
        position[:free] += move
        if move @ move < 1e-8:
            break
    return position
