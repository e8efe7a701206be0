"""Columns to a CSV file in which a DUT's text stays text."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from hil.report.escaping import printable

_BLOCK_ROWS = 10_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t")


def write_csv(path: Path, columns: Mapping[str, NDArray[Any]]) -> None:
    """NaN is an empty cell."""
    with path.open("w", encoding="utf-8", newline="") as stream:
        stream.write(",".join(map(cell, columns)) + "\n")
        for first in range(0, len(columns["t"]), _BLOCK_ROWS):
            cells = [_cells(column[first : first + _BLOCK_ROWS]) for column in columns.values()]
            stream.write("".join(",".join(row) + "\n" for row in zip(*cells, strict=True)))


def cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None or (isinstance(value, float) and math.isnan(value)) else str(value)
    # A spreadsheet would run =1+1, and shows '=1+1 as it stands.
    text = printable(f"'{value}" if value.lstrip(" ").startswith(_FORMULA_STARTS) else value)
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text or ";" in text else text


def _cells(column: NDArray[Any]) -> list[str]:
    values = column.tolist()
    if column.dtype == object:
        known = {value: cell(value) for value in set(values)}
        return [known[value] for value in values]
    # Nine decimals are a nanosecond, and a tenth of a millimetre of latitude. One call formats the whole block.
    text = ("%.15g," * len(values)) % tuple((column.round(9) + 0.0).tolist())
    return text.replace("nan", "").split(",")[:-1]
