"""Estimates as NMEA sentences."""

import math
import re

from hil.dut.estimates import KEYS
from hil.dut.formats.row import Row, course_and_speed
from hil.wire.framing import Damage, Frame
from hil.wire.nmea import NmeaDecoder

_NAN_IN_NMEA = re.compile(rb"nan|inf", re.IGNORECASE)
_NO_FIX = re.compile(rb"GGA,([^,]*,){5}0,|RMC,[^,]*,V,.*[^E]\*|GLL,([^,]*,){5}V|VTG,.*,N\*")
_FIRST_KEYS = {"GGA": "lat", "RMC": "lat", "GLL": "lat", "VTG": "vn"}


def read_nmea(line: bytes) -> Row | None:
    found = _decoded(line)
    frames = [each for each in found if isinstance(each, Frame)]
    if not frames:
        return _not_a_number(line, found)
    fields = frames[0].fields
    if frames[0].type == "HDT":
        return {"yaw_deg": fields["values"][0], "sentences": "HDT"} if any(fields["values"][:1]) else None
    coasting = fields.get("quality") == 6 or fields.get("mode") == "E"
    if coasting:
        fields = _as_if_measured(frames[0])
    row = {key: fields[key] for key in KEYS.intersection(fields)}
    row.update(course_and_speed(fields.get("course_deg"), fields.get("speed_m_s")))
    if "lat" in row:
        row["status"] = "coasting" if coasting else "ok"
    own = {"sentences": frames[0].type, "time_of_day_s": fields.get("time_of_day_s")}
    return {**dict(sorted(row.items())), **own} if row else None


def join_sentence(estimate: Row, sentence: Row) -> bool:
    """NMEA spreads one estimate over several sentences. Add this one if it belongs, and say whether it did."""
    times = {row.get("time_of_day_s") for row in (estimate, sentence)} - {None}
    if len(times) > 1 or sentence["sentences"] in estimate["sentences"] or math.inf in sentence.values():
        return False
    estimate |= {key: value for key, value in sentence.items() if estimate.get(key) is None}
    estimate["sentences"] += f" {sentence['sentences']}"
    return True


def is_damaged_sentence(line: bytes) -> bool:
    return any(isinstance(each, Damage) and each.type in _FIRST_KEYS for each in _decoded(line))


def _decoded(line: bytes, checksums_optional: bool = False) -> list[Frame | Damage]:
    decoder = NmeaDecoder(checksums_optional)
    return decoder.feed(line + b"\n") + decoder.finish()


def _not_a_number(line: bytes, found: list[Frame | Damage]) -> Row | None:
    """A sentence that claims a fix, under a right checksum, must count, so that its NaN can fail."""
    for each in found:
        is_meant = isinstance(each, Damage) and each.reason.startswith("unreadable") and each.type in _FIRST_KEYS
        if is_meant and _NAN_IN_NMEA.search(line) and not _NO_FIX.search(line):
            return {_FIRST_KEYS[str(each.type)]: math.inf, "sentences": each.type}
    return None


def _as_if_measured(frame: Frame) -> Row:
    """A receiver's dead reckoning is no fix, so the decoder withholds it. From a filter it is an estimate."""
    body = frame.raw[: frame.raw.rindex(b"*")]
    if frame.type == "GGA":
        body = re.sub(rb"(?<=,[EW],)6,", b"1,", body)
    else:
        body = re.sub(rb",E(,[A-Z])?$", b",A", body).replace(b",V,", b",A,")
    found = _decoded(body, checksums_optional=True)
    return next((each.fields for each in found if isinstance(each, Frame)), {})
