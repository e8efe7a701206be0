"""The one reader of users' CSV files: columns by name, in the units that we ask for."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from hil.errors import InputError, unknown
from hil.files import units as unit_names
from hil.files.cells import BadCell, decimal_mark, is_missing, is_number, to_numbers
from hil.files.dates import from_run_together_digits, looks_like_times, to_seconds
from hil.files.rows import SPACES, Row, Sheet, find_sheet
from hil.files.text import read_text
from hil.nav.earth import Array

_BRACKETS = re.compile(r"([^(\[]+)[(\[](.*)[)\]]")
_LONGEST_HEADER = 200
_UNITS_BY_NAME = {
    name: unit
    for unit, names in {
        "s": "t",
        "deg": "lat lon course roll pitch yaw",
        "m": "x y z north east down height alt altitude range",
        "m/s": "speed vx vy vz vn ve vd",
        "m/s2": "ax ay az",
        "rad/s": "gx gy gz",
        "uT": "mx my mz",
    }.items()
    for name in names.split()
}


def read_table(
    path: Path,
    columns: Mapping[str, Sequence[str]],
    *,
    required: Sequence[str],
    mapping: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
) -> dict[str, Array]:
    """The columns of a table by our names. Absent optional columns are left out, and empty cells are NaN.

    `columns` gives each name's other spellings, best first; case, spaces and punctuation do not count. `mapping` is
    the user's choice of header for a name, and may add a unit, as in "stamp [ms]".

    A column that states a unit is converted to its entry in `units`, or else to SI units, degrees or microtesla. One
    that states none is returned as written. Dates and times of day in the column "t" become seconds.
    """
    table = find_columns(path, read_text(path), columns, mapping or {})
    if table is None:
        raise no_header(path, required or list(columns))
    for name in required:
        table.require(name)
    return {name: table.numbers(name, {**_UNITS_BY_NAME, **(units or {})}.get(name)) for name in table.indices}


class Columns:
    """Some columns of a sheet by our names, as text until their numbers are asked for."""

    def __init__(
        self, sheet: Sheet, indices: Mapping[str, int], units: Mapping[str, str], ragged: bool = False
    ) -> None:
        """`units` override what the sheet states. With `ragged`, a row may leave out empty cells at its end."""
        self.sheet, self.indices = sheet, indices
        self.units = {name: _stem_and_unit(sheet.header[index])[1] for name, index in indices.items()}
        rows = [self._picked(row, ragged) for row in sheet.below()]
        if rows and self._take_units(rows[0][1]):
            del rows[0]
        if not rows:
            raise InputError(f"{sheet.path}: no rows below the header in line {sheet.header_line}")
        self.units |= units
        self.lines = np.array([number for number, _ in rows])
        self._cells = dict(zip(indices, zip(*(cells for _, cells in rows), strict=True), strict=True))
        self._mark = decimal_mark(self._cells.values())
        self.units |= {name: "s" for name, cells in self._cells.items() if self._holds_times(name)}

    def __contains__(self, name: str) -> bool:
        return name in self.indices

    def require(self, name: str) -> None:
        if name not in self:
            raise InputError(f"{self.sheet.path}: line {self.sheet.header_line}: {_no_column(name, self.sheet)}")

    def words(self, name: str) -> list[str]:
        return [cell.strip() for cell in self._cells[name]]

    def words_after(self, name: str) -> list[str]:
        """The next column, whatever its header."""
        index = self.indices[name] + 1
        rows = {number: "".join(cells[index : index + 1]).strip() for number, cells in self.sheet.below()}
        return [rows[number] for number in self.lines]

    def numbers(self, name: str, unit: str | None = None, assumed: str = "") -> Array:
        """A column in `unit`. `assumed` is the unit that it is in if it states none."""
        cells, stated = self._cells[name], self.units[name] or assumed
        column = f'column "{self.sheet.header[self.indices[name]]}"'
        try:
            dated = self._holds_times(name) and (unit or "s") == "s"
            values = to_seconds(cells) if dated else to_numbers(cells, self._mark)
            if name == "t" and not stated and (seconds := from_run_together_digits(values)) is not None:
                return seconds
            return values * unit_names.factor(stated, unit) if stated else values
        except BadCell as problem:
            raise InputError(f"{self.sheet.path}: line {self.lines[problem.row]}: {column}: {problem}") from None
        except ValueError as problem:
            raise InputError(f"{self.sheet.path}: line {self.sheet.header_line}: {column}: {problem}") from None

    def _holds_times(self, name: str) -> bool:
        return name == "t" and looks_like_times(self._cells[name])

    def _picked(self, row: Row, ragged: bool) -> Row:
        number, cells = row
        width = len(self.sheet.header)
        if len(cells) != width:
            too_few = len(cells) < (width if self.sheet.delimiter == SPACES else max(self.indices.values()) + 1)
            if "".join(cells[width:]).strip() or (too_few and not ragged):
                hint = "; decimal commas need semicolons between the cells" * (
                    self.sheet.delimiter == "," and not too_few
                )
                raise InputError(f"{self.sheet.path}: line {number}: {len(cells)} cells, but {width} columns{hint}")
            cells = cells + [""] * (width - len(cells))
        return number, [cells[index] for index in self.indices.values()]

    def _take_units(self, cells: list[str]) -> bool:
        """Read a row of units below the header, if that is what the cells are."""
        stated = {name: cell.strip(" ()[]") for name, cell in zip(self.indices, cells, strict=True)}
        if any(map(is_number, cells)) or not any(map(unit_names.is_unit, stated.values())):
            return False
        self.units |= {name: unit for name, unit in stated.items() if unit_names.plain(unit) and not is_missing(unit)}
        return True


def find_columns(
    path: Path, text: str, columns: Mapping[str, Sequence[str]], mapping: Mapping[str, str]
) -> Columns | None:
    """None if no line names any of the columns."""
    for name in mapping:
        if name not in columns:
            raise InputError(f"{path}: columns: {unknown('name', name, columns)}")
    spellings = {name: [_squashed(word) for word in (name, *others)] for name, others in columns.items()}
    spellings |= {name: [_squashed(word), _stem_and_unit(word)[0]] for name, word in mapping.items()}
    sheet = find_sheet(path, text, lambda header: len(_matches(header, spellings)))
    if sheet is None:
        return None
    matches = _matches(sheet.header, spellings)
    place = f"{path}: line {sheet.header_line}"
    for name, word in mapping.items():
        if name not in matches:
            raise InputError(f"{place}: {_no_column(word, sheet)}")
    chosen = {matches[name][0] for name in mapping}
    matches = {name: found for name, found in matches.items() if name in mapping or found[0] not in chosen}
    for name, found in matches.items():
        if len(found) > 1:
            rivals = " and ".join(f'{index + 1} ("{sheet.header[index]}")' for index in found[:2])
            raise InputError(f"{place}: columns {rivals} could both be {name}; rename one")
    units = {name: unit for name, word in mapping.items() if (unit := _stem_and_unit(word)[1])}
    return Columns(sheet, {name: found[0] for name, found in matches.items()}, units)


def no_header(path: Path, names: Sequence[str]) -> InputError:
    return InputError(f"{path}: no line names the columns; expected a header such as {', '.join(names)}")


def _no_column(word: str, sheet: Sheet) -> str:
    return unknown("column", word, filter(None, sheet.header[:40]))


def _matches(header: Sequence[str], spellings: Mapping[str, list[str]]) -> dict[str, list[int]]:
    """For each name, the columns that have the best of its spellings, with or without a unit."""
    whole: dict[str, list[int]] = {}
    stems: dict[str, list[int]] = {}
    for index, cell in enumerate(header):
        if len(cell) < _LONGEST_HEADER and any(map(str.isalpha, cell)):
            whole.setdefault(_squashed(cell), []).append(index)
            stems.setdefault(_stem_and_unit(cell)[0], []).append(index)
    found = {name: [whole.get(word) or stems.get(word) for word in words] for name, words in spellings.items()}
    return {name: best for name, options in found.items() if (best := next(filter(None, options), None))}


def _squashed(header: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", header).casefold())


@lru_cache(maxsize=1024)
def _stem_and_unit(header: str) -> tuple[str, str]:
    """Part `Gyro X (deg/s)` or `gyro_x_dps` into the squashed name and the unit, which is empty if none is stated."""
    if brackets := _BRACKETS.fullmatch(header.strip()):
        stem, inside = brackets.groups()
        if inside.strip().lower() not in ("x", "y", "z", "w", "0", "1", "2", "3"):
            return _squashed(stem), inside.strip() if unit_names.plain(inside) else ""
    for gap in re.finditer(r"(?<=\w)(?: in |[\s_/-]+|(?=°))", header):
        stem, unit = _squashed(header[: gap.start()]), header[gap.end() :]
        is_minimum = unit.lower() == "min" and stem not in ("t", "time")
        if unit_names.is_unit(unit) and not is_minimum:
            return stem, unit
    return _squashed(header), ""
