"""A real log of distances, cut into the cycles of a hedgehog."""

from pathlib import Path

import numpy as np

from emulators.marvelmind.settings import MarvelmindSettings
from hil.errors import InputError, unknown
from hil.files.table import read_table
from hil.nav.earth import Array

_COLUMNS = {"t": ["time"], "anchor": ["beacon", "address"], "range": ["distance"]}


def read_log(path: Path, settings: MarvelmindSettings, addresses: list[int], duration_s: float) -> tuple[Array, Array]:
    """The time of each cycle, and its distances in the order of `addresses` (NaN where it has none).

    A packet has one time, in ms, so only ranges of the same millisecond share a cycle unless `log_window` is set.
    """
    if strays := sorted(settings.log_columns.keys() - _COLUMNS):
        raise InputError(f"log_columns: {unknown('column', strays[0], _COLUMNS)}")
    table = read_table(path, _COLUMNS, required=list(_COLUMNS), mapping=settings.log_columns)
    t, anchors, ranges = table["t"] - settings.log_start, table["anchor"], table["range"]
    _check(path, t, anchors, addresses)
    if not ((t >= 0) & (t <= duration_s)).any():
        raise InputError(f"{path}: no row falls within the scenario; set log_start = {table['t'].min():.3f}")
    order = np.argsort(t, kind="stable")
    times_ms: list[int] = []
    cycles: list[dict[int, float]] = []
    for t_ms, anchor, range_m in np.column_stack([np.rint(t * 1000), anchors, ranges])[order].tolist():
        if not cycles or t_ms - times_ms[-1] > settings.log_window * 1000 or anchor in cycles[-1]:
            times_ms.append(t_ms)
            cycles.append({})
        # Loggers mark a missing range with an empty cell, zero or a negative number.
        cycles[-1][anchor] = range_m if 0 < range_m < np.inf else np.nan
    return np.array(times_ms) / 1000, np.array([[cycle.get(a, np.nan) for a in addresses] for cycle in cycles])


def _check(path: Path, t: Array, anchors: Array, addresses: list[int]) -> None:
    if len(bad := np.flatnonzero(~np.isfinite(t) | ~np.isfinite(anchors))):
        raise InputError(f"{path}: data row {bad[0] + 1} has no time or no anchor")
    if len(bad := np.flatnonzero(~np.isin(anchors, addresses))):
        known = ", ".join(map(str, addresses))
        raise InputError(f"{path}: data row {bad[0] + 1}: anchor {anchors[bad[0]]:g} is not one of `beacons` ({known})")
