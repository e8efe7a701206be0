"""Estimates as CSV, one row at a time among lines of log."""

import csv
import re
from collections.abc import Mapping

from hil.dut.estimates import COVARIANCE_COLUMNS, KEYS, NAVIGATION_KEYS
from hil.dut.formats.row import Columns, Row

_HEADER_SPELLINGS = {"latitude": "lat", "longitude": "lon", "lng": "lon", "long": "lon", "heading_deg": "yaw_deg"}
_DEGREE_UNITS, _METRE_UNITS = {"deg", "degrees", "\N{DEGREE SIGN}"}, {"m", "m_s", "mps"}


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
