"""The one reader of users' CSV files."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from hil.errors import InputError, unknown
from hil.files.text import read_text, split_lines
from hil.nav.earth import Array


def read_table(
    path: Path,
    columns: Mapping[str, Sequence[str]],
    *,
    required: Sequence[str],
    mapping: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
) -> dict[str, Array]:
    """The columns of a table by our names. Absent optional columns are left out, and empty cells are NaN."""
    header, *rows = [row for row in csv.reader(split_lines(path, read_text(path))) if row] or [[]]
    found = {}
    for name, spellings in columns.items():
        wanted = [mapping[name]] if mapping and name in mapping else [name, *spellings]
        index = next((header.index(word) for word in wanted if word in header), None)
        if index is not None:
            try:
                found[name] = np.array([float(row[index] or "nan") for row in rows])
            except (ValueError, IndexError) as error:
                raise InputError(f'{path}: column "{header[index]}": {error}') from error
        elif name in required:
            raise InputError(f"{path}: {unknown('column', wanted[0], header)}")
    return found
