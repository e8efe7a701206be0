"""Dates and times of day in their many spellings, as seconds."""

import math
import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import numpy as np

from hil.files.cells import BadCell, is_missing
from hil.nav.earth import Array

DAY_S = 86_400

_CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?(?![\d:])\s*(?P<half>[ap]m)?"
    r"\s*(?:z|utc|gmt)?\s*(?:(?P<sign>[+-])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?"
)
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)t(\d\d)(\d\d)(\d\d)")
_MINUTES = re.compile(r"(\d+):(\d\d[.,]\d+)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_FILLERS = ("t", "at", "st", "nd", "rd", "th", "mon", "tue", "wed", "thu", "fri", "sat", "sun")
_SPARSE_CLOCK_S = 30  # with such steps, plain seconds too could happen to skip all that no clock shows
_EPOCH = date(1970, 1, 1)


def looks_like_times(cells: Sequence[str]) -> bool:
    first = next((cell for cell in cells if not is_missing(cell)), "")
    return ":" in first or bool(_COMPACT.match(first.strip().lower()))


def to_seconds(cells: Sequence[str]) -> Array:
    """Unix time, in UTC unless a cell states its zone. Times with no date count from the first one's midnight."""
    parts = [_split(row, cell) for row, cell in enumerate(cells)]
    seconds = np.array([second for _, second in parts])
    first_rows: dict[str, int] = {}
    for row, (day, second) in enumerate(parts):
        if not math.isnan(second):
            first_rows.setdefault(day, row)
    if not any(first_rows):
        return past_midnight(seconds)
    days = _days(first_rows, cells)
    return seconds + np.array([days.get(day, 0) for day, _ in parts]) * DAY_S


def from_run_together_digits(values: Array) -> Array | None:
    """Seconds, if the numbers are times written like 125930.25 or 20250304125930. None if they are plain numbers.

    A clock shows itself only where its minute changes. Until then it reads the same either way.
    """
    known = ~np.isnan(values)
    if not known.any() or values[known].min() < 0:
        return None
    dates, clocks = np.divmod(values[known], 1e6)
    hours, minutes, seconds = clocks // 1e4, clocks // 100 % 100, clocks % 100
    if hours.max() > 23 or minutes.max() > 59 or seconds.max() >= 60:
        return None
    result = np.full(len(values), np.nan)
    result[known] = (hours * 60 + minutes) * 60 + seconds
    if dates.any():
        if not 1980e4 < dates.min() <= dates.max() < 2100e4:
            return None
        days = {each: _day(f"{each // 1e4:.0f}-{each // 100 % 100:.0f}-{each % 100:.0f}", True) for each in set(dates)}
        if None in days.values():
            return None
        result[known] += DAY_S * np.array([days[each] for each in dates], dtype=float)
        return result
    if not hours.any() or not np.ptp(clocks // 100):
        return None
    result = past_midnight(result)
    if abs(np.median(np.diff(result[known]))) >= _SPARSE_CLOCK_S:
        row = int(np.flatnonzero(known)[0])
        raise BadCell(row, f"{values[row]:g} could be seconds or hhmmss; write it like 12:59:30, or give the unit")
    return result


def past_midnight(times_of_day_s: Array) -> Array:
    """Count on where a clock starts again at zero."""
    seconds, known = times_of_day_s.copy(), ~np.isnan(times_of_day_s)
    seconds[known] += DAY_S * np.cumsum(np.diff(seconds[known], prepend=0) < -DAY_S / 2)
    return seconds


def _split(row: int, cell: str) -> tuple[str, float]:
    """The date as written, and the time of day."""
    if is_missing(cell):
        return "", math.nan
    text = _COMPACT.sub(r"\1-\2-\3 \4:\5:\6", cell.strip().lower())
    if minutes := _MINUTES.fullmatch(text):
        return "", int(minutes[1]) * 60 + float(minutes[2].replace(",", "."))
    clock = _CLOCK.search(text)
    if not clock:
        raise BadCell(row, f'"{cell.strip()[:40]}" is not a time; write it like 2026-06-01T12:00:00Z')
    day = f"{text[: clock.start()]} {text[clock.end() :]}".strip()
    if not (day or clock["second"] or clock["half"]):
        raise BadCell(row, f'"{text}" could be hours and minutes or minutes and seconds; write it like 00:12:30')
    hour, minute, second = int(clock["hour"]), int(clock["minute"]), float((clock["second"] or "0").replace(",", "."))
    if minute > 59 or second >= 61 or (day and hour > 24):
        raise BadCell(row, f'"{cell.strip()[:40]}" is not a time of day')
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "pm")
    zone_minutes = int(clock["zone_hours"] or 0) * 60 + int(clock["zone_minutes"] or 0)
    return day, (hour * 60 + minute + (zone_minutes if clock["sign"] == "-" else -zone_minutes)) * 60 + second


def _days(first_rows: dict[str, int], cells: Sequence[str]) -> dict[str, int]:
    """Each date in days since 1970, all read with day and month in the same order."""
    readings = [{text: _day(text, day_first) for text in first_rows} for day_first in (True, False)]
    whole = [{text: day for text, day in days.items() if day is not None} for days in readings]
    possible = [days for days in whole if len(days) == len(first_rows)]
    if not possible:
        row = next(row for text, row in first_rows.items() if text not in max(whole, key=len))
        raise BadCell(row, f'"{cells[row].strip()[:40]}" has no date that can be read; write it like 2026-06-01')
    # Within one day, either order gives the same times from the start.
    if possible[0] != possible[-1] and len(set(possible[0].values())) > 1:
        row = next(row for text, row in first_rows.items() if possible[0][text] != possible[1][text])
        raise BadCell(row, f'"{cells[row].strip()}" could have the day or the month first; write it like 2026-06-01')
    return possible[0]


@lru_cache(maxsize=64)
def _day(text: str, day_first: bool) -> int | None:
    numbers = re.findall(r"\d+", text)
    words = [word[:3] for word in re.findall(r"[^\W\d]+", text) if word[:3] not in _FILLERS]
    if len(words) == 1 and words[0] in _MONTHS and len(numbers) == 2:
        numbers.insert(1, str(_MONTHS.index(words.pop()) + 1))
        day_first = True
    if words or len(numbers) != 3 or max(map(len, numbers)) > 4:
        return None
    if len(numbers[0]) == 4:
        year, month, day = map(int, numbers)
    elif day_first or "." in text:
        day, month, year = map(int, numbers)
    else:
        month, day, year = map(int, numbers)
    try:
        return (date(year + 2000 * (year < 100), month, day) - _EPOCH).days
    except ValueError:
        return None
