"""Estimates as JSON: our own keys, or gpsd's reports."""

import re

from pydantic_core import from_json

from hil.dut.estimates import KEYS
from hil.dut.formats.row import Row, course_and_speed

# What printf and Python's repr make of NaN and infinity. The line must still count, so that the value can fail.
_NOT_A_NUMBER = re.compile(rb"(?<=[:,\[])\s*[-+]?(nan(\(\w*\))?|inf(inity)?)\s*(?=[,}\]])", re.IGNORECASE)


def json_object(line: bytes) -> Row | None:
    line = line.lstrip(b" \t\xef\xbb\xbf")
    if not line.startswith(b"{"):
        return None
    try:
        return from_json(line)
    except ValueError:
        pass
    try:
        return from_json(_NOT_A_NUMBER.sub(b"NaN", line).decode(errors="replace"))
    except ValueError:
        return None


def read_jsonl(line: bytes) -> Row | None:
    row = json_object(line)
    return None if row is None or KEYS.isdisjoint(row) else row


def read_gpsd(line: bytes) -> Row | None:
    report = json_object(line)
    if report is None or report.get("class") != "TPV" or report.get("mode") not in (2, 3):
        return None
    names = {"lat": "lat", "lon": "lon", "altHAE": "height", "velN": "vn", "velE": "ve", "velD": "vd", "time": "time"}
    row = course_and_speed(report.get("track"), report.get("speed"))
    row.update({ours: report[theirs] for theirs, ours in names.items() if theirs in report})
    return {**row, "status": "coasting" if report.get("status") == 5 else "ok"} if "lat" in row else None
