"""What the devices share in replaying a real log: the keys `log`, `log_columns` and `log_start`, and its time."""

import logging
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from hil.errors import InputError, unknown
from hil.files.schema import KeyProblem
from hil.files.table import read_table
from hil.nav.earth import Array

Columns = Mapping[str, Sequence[str]]
"""Our name for each column but `t`, and its other spellings."""


class LogKeys(Protocol):
    @property
    def log(self) -> Path | None: ...
    @property
    def log_columns(self) -> Mapping[str, str]: ...
    @property
    def log_start(self) -> float: ...


def check_log_keys(settings: LogKeys, columns: Collection[str], *own_keys: str) -> None:
    """For the validator of a device's settings. `own_keys` are its other keys that do nothing without a log."""
    for name in settings.log_columns:
        if name not in (known := ("t", *columns)):
            raise KeyProblem("log_columns", name, cause=unknown("column", name, known))
    for key in ("log_columns", "log_start", *own_keys):
        if getattr(settings, key) and not settings.log:
            raise KeyProblem(key, cause='needs "log" as well')


def read_log(path: Path, settings: LogKeys, columns: Columns, required: Sequence[str]) -> dict[str, Array]:
    """The rows that have a time. `t` is in the log's own."""
    columns = {"t": ("time", "timestamp"), **columns}
    mapping = {ours: theirs for ours, theirs in settings.log_columns.items() if ours in columns}
    table = read_table(path, columns, required=("t", *required), mapping=mapping)
    timed = np.isfinite(table["t"])
    if not timed.any():
        raise InputError(f"{path}: no row has a time")
    if not timed.all():
        logging.getLogger("navhil").warning(
            "%s: %d of its rows have no time and are left out, from data row %d",
            *(path, np.sum(~timed), timed.argmin() + 1),
        )
    return {name: column[timed] for name, column in table.items()}


def check_order(path: Path, t: Array) -> None:
    """Sorting would shuffle together the two runs of a logger that was started again."""
    for row in np.flatnonzero(np.diff(t) < 0)[:1]:
        raise InputError(f"{path}: t goes back from {t[row]:.15g} to {t[row + 1]:.15g}")


def check_overlap(path: Path, t: Array, start_s: float, duration_s: float) -> None:
    if t.min() > start_s + duration_s or t.max() < start_s:
        raise InputError(
            f"{path}: t runs from {t.min():.15g} to {t.max():.15g} s, and the scenario starts at {start_s:.15g} s; "
            f"to start with the log, set log_start = {t.min():.15g}"
        )
