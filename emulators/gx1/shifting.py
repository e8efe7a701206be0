"""A record with plausibly wrong values, for the faults and checks that need one."""

import math

import numpy as np

from hil.nav import quaternion
from hil.nav.rotation import euler_to_matrix
from hil.wire.gx1 import fit, pack
from hil.wire.gx1_table import EULER, HEADER_BYTES, MATRIX, QUATERNION, REPLIES, STANDARD_GAINS, Field, GainScales

_ANGLE_DEG = 0.5
_MAG_GAUSS, _ACCEL_M_S2, _RATE_RAD_S = 0.006, 0.08, 0.022  # three sigmas of a sample's default noise
_OFFSETS = {
    **dict.fromkeys(("mag_gauss", "stab_mag_gauss"), _MAG_GAUSS),
    **dict.fromkeys(("accel_m_s2", "stab_accel_m_s2"), _ACCEL_M_S2),
    **dict.fromkeys(("rate_rad_s", "comp_rate_rad_s"), _RATE_RAD_S),
    **dict.fromkeys(("mag_codes", "accel_codes", "rate_codes"), 40.0),
    **{field.name: _ANGLE_DEG for field in EULER},
}
_QUARTER_TURN = round(90 / EULER[1].unit(STANDARD_GAINS))
_SMALL_AMOUNT = 2.0


def shifted(frame: bytes, amount: float, gains: GainScales) -> bytes | None:
    """A small shift neither adds nor removes a header byte, which would change how soon a decoder finds its step.

    No one amount could do that for a dozen words at once, so each word goes as near to its offset as it may.
    """
    reply = REPLIES.get(frame[0]) if frame else None
    if reply is None or len(frame) != reply.length:
        return None
    _, *rest, _ = reply.layout.unpack(frame)
    words: list[int] = []
    moved = False
    for field in reply.fields:
        old, rest = rest[: field.words], rest[field.words :]
        targets = _targets(field, old, amount, gains)
        moved = moved or targets is not None
        for word, target in zip(old, map(round, targets or old), strict=True):
            words.append(_near(field, word, target) if abs(amount) <= _SMALL_AMOUNT else fit(field, target))
    return pack(reply, words) if moved else None


def _targets(field: Field, words: list[int], amount: float, gains: GainScales) -> list[float] | None:
    angles = (math.radians(_ANGLE_DEG) * amount,) * 3
    if field is QUATERNION:
        return list(quaternion.multiply(words, quaternion.from_euler(*angles)))
    if field is MATRIX:
        return (np.reshape(words, (3, 3)) @ euler_to_matrix(angles)).ravel().tolist()
    if field.name not in _OFFSETS:
        return None
    targets = [word + amount * _OFFSETS[field.name] / field.unit(gains) for word in words]
    return [min(max(targets[0], -_QUARTER_TURN), _QUARTER_TURN)] if field is EULER[1] else targets


def _near(field: Field, word: int, target: int) -> int:
    """Of the words from the target back towards the old one, the first that has the same header bytes."""
    headers = _headers_in(word)
    for count in range(target, word, -1 if target > word else 1):
        if _headers_in(candidate := fit(field, count)) == headers:
            return candidate
    return word


def _headers_in(word: int) -> tuple[int, int]:
    high, low = word >> 8 & 0xFF, word & 0xFF
    return high if high in HEADER_BYTES else 0, low if low in HEADER_BYTES else 0
