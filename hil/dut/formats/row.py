"""One estimate as a reader gives it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

Row = dict[str, Any]
Columns = Sequence[str] | Mapping[str, str] | None


def course_and_speed(course_deg: Any, speed_m_s: Any) -> Row:
    if speed_m_s == 0:
        return {"vn": 0.0, "ve": 0.0}
    if not all(isinstance(each, int | float) and math.isfinite(each) for each in (course_deg, speed_m_s)):
        return {}
    return {"vn": speed_m_s * math.cos(math.radians(course_deg)), "ve": speed_m_s * math.sin(math.radians(course_deg))}
