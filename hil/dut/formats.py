"""The forms in which a DUT may write an estimate. A reader gives a line's keys, or None for a log line."""

import csv
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pydantic_core import from_json

from hil.dut.estimates import COVARIANCE_COLUMNS, KEYS, NAVIGATION_KEYS
from hil.wire.framing import Frame
from hil.wire.nmea import NmeaDecoder

Row = dict[str, Any]
Reader = Callable[[bytes], Row | None]
Columns = Sequence[str] | Mapping[str, str] | None

# What printf and Python's repr make of NaN and infinity. The line must still count, so that the value can fail.
_NOT_A_NUMBER = re.compile(rb"(?<=[:,\[])\s*[-+]?(nan(\(\w*\))?|inf(inity)?)\s*(?=[,}\]])", re.IGNORECASE)
_NUMBERS = re.compile(r"\s*(?:[-+\d.e]+[,;\s]+)+[-+\d.e]+\s*")
_HEADER_SPELLINGS = {"latitude": "lat", "longitude": "lon", "lng": "lon", "long": "lon", "heading_deg": "yaw_deg"}
_DEGREE_UNITS, _METRE_UNITS = {"deg", "degrees", "\N{DEGREE SIGN}"}, {"m", "m_s", "mps"}


def _json_object(line: bytes) -> Row | None:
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
    row = _json_object(line)
    return None if row is None or KEYS.isdisjoint(row) else row


def _course_and_speed(course_deg: Any, speed_m_s: Any) -> Row:
    if speed_m_s == 0:
        return {"vn": 0.0, "ve": 0.0}
    if not all(isinstance(each, int | float) and math.isfinite(each) for each in (course_deg, speed_m_s)):
        return {}
    return {"vn": speed_m_s * math.cos(math.radians(course_deg)), "ve": speed_m_s * math.sin(math.radians(course_deg))}


def read_gpsd(line: bytes) -> Row | None:
    report = _json_object(line)
    if report is None or report.get("class") != "TPV" or report.get("mode") not in (2, 3):
        return None
    names = {"lat": "lat", "lon": "lon", "altHAE": "height", "velN": "vn", "velE": "ve", "velD": "vd", "time": "time"}
    row = _course_and_speed(report.get("track"), report.get("speed"))
    row.update({ours: report[theirs] for theirs, ours in names.items() if theirs in report})
    return {**row, "status": "coasting" if report.get("status") == 5 else "ok"} if "lat" in row else None


def read_nmea(line: bytes) -> Row | None:
    frames = [each for each in NmeaDecoder().feed(line + b"\n") if isinstance(each, Frame)]
    if not frames:
        return None
    fields = frames[0].fields
    if frames[0].type == "HDT":
        return {"yaw_deg": fields["values"][0], "sentences": "HDT"} if any(fields["values"][:1]) else None
    coasting = fields.get("quality") == 6 or fields.get("mode") == "E"
    if coasting:
        fields = _as_if_measured(frames[0])
    row = {key: fields[key] for key in KEYS.intersection(fields)}
    row.update(_course_and_speed(fields.get("course_deg"), fields.get("speed_m_s")))
    if "lat" in row:
        row["status"] = "coasting" if coasting else "ok"
    own = {"sentences": frames[0].type, "time_of_day_s": fields.get("time_of_day_s")}
    return {**dict(sorted(row.items())), **own} if row else None


def join_sentence(estimate: Row, sentence: Row) -> bool:
    """NMEA spreads one estimate over several sentences. Add this one if it belongs, and say whether it did."""
    times = {row.get("time_of_day_s") for row in (estimate, sentence)} - {None}
    if len(times) > 1 or sentence["sentences"] in estimate["sentences"]:
        return False
    estimate |= {key: value for key, value in sentence.items() if estimate.get(key) is None}
    estimate["sentences"] += f" {sentence['sentences']}"
    return True


def _as_if_measured(frame: Frame) -> Row:
    """A receiver's dead reckoning is no fix, so the decoder withholds it. From a filter it is an estimate."""
    body = frame.raw[: frame.raw.rindex(b"*")]
    if frame.type == "GGA":
        body = re.sub(rb"(?<=,[EW],)6,", b"1,", body)
    else:
        body = re.sub(rb",E(,[A-Z])?$", b",A", body).replace(b",V,", b",A,")
    found = NmeaDecoder(checksums_optional=True).feed(body + b"\n")
    return next((each.fields for each in found if isinstance(each, Frame)), {})


class CsvReader:
    """Rows under the columns that the scenario lists, or else under a header.

    A log line such as "waiting for lat, lon" can pass for one, so the best of those before the first row counts.
    """

    def __init__(self, columns: Columns) -> None:
        mapping = columns if isinstance(columns, Mapping) else {}
        self._mapped = {_folded(header): key for key, header in mapping.items()}
        self._keys = list(columns) if columns and not mapping else []
        self._delimiter = ""
        self._is_settled = bool(self._keys)

    def __call__(self, line: bytes) -> Row | None:
        text = line.decode(errors="replace").lstrip("\ufeff")
        delimiter = self._delimiter or _delimiter_in(text)
        if row := self._row(_cells(text, delimiter), decimal_comma=delimiter != ","):
            self._is_settled = True
            return row
        if not self._is_settled:
            self._try_as_header(text)
        return None

    def _try_as_header(self, text: str) -> None:
        cells = _cells(text, delimiter := _delimiter_in(text))
        if any(isinstance(_cell(cell, False), float) for cell in cells) or (delimiter == " " and len(cells) > 1):
            return
        keys = [self._key(cell) for cell in cells]
        if len(set(keys) & set(NAVIGATION_KEYS)) > len(set(self._keys) & set(NAVIGATION_KEYS)):
            self._keys, self._delimiter = keys, delimiter

    def _row(self, cells: list[str], decimal_comma: bool) -> Row | None:
        if len(cells) < len(self._keys) or any(cells[len(self._keys) :]):
            return None
        row: Row = {
            key: _cell(cell, decimal_comma) for key, cell in zip(self._keys, cells, strict=False) if cell and key
        }
        numbers = [value for key, value in row.items() if key in NAVIGATION_KEYS]
        if not (any(isinstance(value, float) for value in numbers) or ("status" in row and not numbers)):
            return None
        if COVARIANCE_COLUMNS[0] in row:
            row["position_cov"] = [row.pop(key, None) for key in COVARIANCE_COLUMNS]
        return row

    def _key(self, header: str) -> str:
        """A header with a unit that is not ours stays the DUT's own column: a wrong unit is never read as right."""
        folded = _folded(header)
        if folded in self._mapped:
            return self._mapped[folded]
        for name, unit in (
            (folded, ""),
            *((folded[: found.start()], folded[found.end() :]) for found in re.finditer("_", folded)),
        ):
            key = _HEADER_SPELLINGS.get(name, name)
            if key in KEYS and (not unit or unit in (_DEGREE_UNITS if key in ("lat", "lon") else _METRE_UNITS)):
                return key
            if f"{key}_deg" in KEYS and unit in _DEGREE_UNITS:
                return f"{key}_deg"
        return header


def _delimiter_in(text: str) -> str:
    return next((each for each in ";\t," if each in text), " ")


def _cells(text: str, delimiter: str) -> list[str]:
    try:
        cells = text.split() if delimiter == " " else next(csv.reader([text], delimiter=delimiter), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _folded(header: str) -> str:
    return re.sub(r"[\s()\[\]/#_-]+", "_", header.lower()).strip("_")


def _cell(text: str, decimal_comma: bool) -> float | str:
    try:
        return float(text.replace(",", ".") if decimal_comma else text)
    except ValueError:
        return text


def reader_for(format: str, columns: Columns = None) -> Reader:
    readers: dict[str, Reader] = {"jsonl": read_jsonl, "gpsd": read_gpsd, "nmea": read_nmea, "csv": CsvReader(columns)}
    return readers[format]


def is_broken_estimate(line: str, format: str) -> bool:
    """Whether a log line was most likely meant as an estimate."""
    if format == "csv":
        return bool(_NUMBERS.fullmatch(line))
    looks_like_one = format == "jsonl" and line.startswith("{") and any(f'"{key}"' in line for key in KEYS)
    return looks_like_one and _json_object(line.encode()) is None


def advice_on(lines: Sequence[str], format: str) -> str:
    """What to tell a user whose DUT wrote these lines and no estimate."""
    raw = [line.encode() for line in lines]
    for other in ("gpsd", "jsonl", "nmea", "csv"):
        if other != format and any(map(reader_for(other), raw)):
            return f"its output looks like {other}: try --format {other}"
    if objects := [row for row in map(_json_object, raw) if row]:
        return f"its JSON has the keys {', '.join(list(objects[0])[:8])}, and none is an estimate's (lat, lon, ...)"
    if any(_NUMBERS.fullmatch(line) for line in lines):
        return 'its output looks like csv without a header that we know: set format = "csv" and columns under [dut]'
    if any(line.startswith("{'") for line in lines):
        return "its output looks like Python dicts: print json.dumps(...) of each"
    return ""
