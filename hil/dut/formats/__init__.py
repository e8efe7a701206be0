"""The forms in which a DUT may write an estimate. A reader gives a line's keys, or None for a log line."""

import re
from collections.abc import Callable, Sequence

from hil.dut.estimates import KEYS
from hil.dut.formats.csv_rows import CsvReader
from hil.dut.formats.json_lines import json_object, read_gpsd, read_jsonl
from hil.dut.formats.nmea import is_damaged_sentence, read_nmea
from hil.dut.formats.row import Columns, Row

Reader = Callable[[bytes], Row | None]
_NUMBERS = re.compile(r"\s*(?:[-+\d.e]+[,;\s]+)+[-+\d.e]+\s*")


def reader_for(format: str, columns: Columns = None) -> Reader:
    readers: dict[str, Reader] = {"jsonl": read_jsonl, "gpsd": read_gpsd, "nmea": read_nmea, "csv": CsvReader(columns)}
    return readers[format]


def is_broken_estimate(line: str, format: str) -> bool:
    """Whether a log line was most likely meant as an estimate."""
    if format == "csv":
        return bool(_NUMBERS.fullmatch(line))
    if format == "nmea":
        return is_damaged_sentence(line.encode())
    looks_like_one = format == "jsonl" and line.startswith("{") and any(f'"{key}"' in line for key in KEYS)
    return looks_like_one and json_object(line.encode()) is None


def advice_on(lines: Sequence[str], format: str) -> str:
    """What to tell a user whose DUT wrote these lines and no estimate."""
    raw = [line.encode() for line in lines]
    for other in ("gpsd", "jsonl", "nmea", "csv"):
        if other != format and any(map(reader_for(other), raw)):
            return f"its output looks like {other}: try --format {other}"
    if objects := [row for row in map(json_object, raw) if row]:
        return f"its JSON has the keys {', '.join(list(objects[0])[:8])}, and none is an estimate's (lat, lon, ...)"
    if any(_NUMBERS.fullmatch(line) for line in lines):
        return 'its output looks like csv without a header that we know: set format = "csv" and columns under [dut]'
    if any(line.startswith("{'") for line in lines):
        return "its output looks like Python dicts: print json.dumps(...) of each"
    return ""
