"""A DUT's estimates as columns."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.nav.earth import Array, TangentPlane

Mask = NDArray[np.bool_]

NAVIGATION_KEYS = (
    *("lat", "lon", "height", "north", "east", "down"),
    *("vn", "ve", "vd", "roll_deg", "pitch_deg", "yaw_deg"),
)
SIGMA_KEYS = ("sigma_north", "sigma_east", "sigma_down")
NUMBER_KEYS = (*NAVIGATION_KEYS, *SIGMA_KEYS)
KEYS = frozenset((*NUMBER_KEYS, "position_cov", "status"))
COVARIANCE_COLUMNS = tuple(f"position_cov.{index}" for index in range(9))

_MOST_EXTRA_KEYS = 200
_LARGEST = 1e100  # so that squares and sums stay finite


class Estimates:
    """One row for each estimate, in order of arrival.

    In a column of numbers, NaN means that the estimate lacks the key. Whatever the DUT wrote that is not a finite
    number, its own NaN included, is held as infinity, which no limit lets pass.
    """

    def __init__(self) -> None:
        self.t: Array = np.empty(0)
        self.numbers: dict[str, Array] = {}
        self.status: NDArray[np.object_] = np.empty(0, dtype=object)
        self.extras: dict[str, NDArray[Any]] = {}
        """The DUT's own keys, as `dut.<key>`."""
        self.own_keys: frozenset[str] = frozenset()
        """The number keys that the DUT wrote itself, and that were not worked out from others."""
        self._batches: list[dict[str, NDArray[Any]]] = []
        self._extra_keys: set[str] = set()

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, key: str) -> Array:
        return self.numbers[key] if key in self.numbers else np.full(len(self), np.nan)

    def columns(self, *keys: str) -> Array:
        return np.column_stack([self[key] for key in keys])

    def usable(self, *keys: str) -> Mask:
        """The estimates that have all these keys, or any navigation value, and do not say "initialising"."""
        present = ~np.isnan(self.columns(*keys or NAVIGATION_KEYS))
        starting = (self.status == "initialising") | (self.status == "initializing")
        return (present.all(axis=1) if keys else present.any(axis=1)) & ~starting

    def horizontal_covariance(self) -> Array:
        """Shape (n, 2, 2), from `position_cov` or else the sigmas; NaN where there is neither."""
        stated = self.columns(*(COVARIANCE_COLUMNS[index] for index in (0, 1, 3, 4))).reshape(-1, 2, 2)
        from_sigmas = np.zeros_like(stated)
        for axis, key in enumerate(SIGMA_KEYS[:2]):
            from_sigmas[:, axis, axis] = self[key] * np.abs(self[key])
        return np.where(np.isnan(stated[:, :1, :1]), from_sigmas, stated)

    def table(self) -> dict[str, NDArray[Any]]:
        """The columns of estimates.csv."""
        covariance = {key: self[key] for key in COVARIANCE_COLUMNS if key in self.numbers}
        return {
            "t": self.t,
            **{key: self[key] for key in NUMBER_KEYS},
            **covariance,
            "status": self.status,
            **self.extras,
        }

    def add(self, times_ns: Sequence[int], rows: Sequence[Mapping[str, Any]]) -> None:
        """Take in a batch. Call `close` after the last."""
        batch: dict[str, NDArray[Any]] = {"t": np.array(times_ns, dtype=float) / 1e9}
        for key in dict.fromkeys(key for keys in dict.fromkeys(map(tuple, rows)) for key in keys):
            values = [row.get(key) for row in rows]
            if key in NUMBER_KEYS:
                batch[key] = _numbers(values)
            elif key == "position_cov":
                batch.update(zip(COVARIANCE_COLUMNS, map(_numbers, zip(*map(_nine, values), strict=True)), strict=True))
            elif key == "status":
                words = {text: text.strip().lower() for text in map(_text, values)}
                batch[key] = np.array([words[_text(value)] for value in values], dtype=object)
            elif key in self._extra_keys or len(self._extra_keys) < _MOST_EXTRA_KEYS:
                self._extra_keys.add(key)
                batch[f"dut.{key}"] = _extra(values)
        self._batches.append(batch)

    def close(self) -> None:
        batches, self._batches = self._batches, []
        sizes = [len(batch["t"]) for batch in batches]
        self.status = np.full(sum(sizes), "", dtype=object)
        for key in dict.fromkeys(key for batch in batches for key in batch):
            blank = "" if key == "status" else math.nan
            parts = [
                batch.pop(key) if key in batch else np.full(size, blank, dtype=object if blank == "" else float)
                for batch, size in zip(batches, sizes, strict=True)
            ]
            column = np.concatenate(parts)
            if key == "t":
                self.t = column
            elif key == "status":
                self.status = column
            else:
                (self.extras if key.startswith("dut.") else self.numbers)[key] = column

    def complete_positions(self, plane: TangentPlane, true_ned: Array) -> None:
        """Fill in north, east and down from lat, lon and height, and the other way round.

        A vertical that was left out stays out. The true one stands in for it during the conversion, since the two
        frames lean against each other away from the origin.
        """
        self.own_keys = frozenset(self.numbers)
        geodetic, local = self.columns("lat", "lon", "height"), self.columns("north", "east", "down")
        has_geodetic, has_local = (~np.isnan(each[:, :2]).any(axis=1) for each in (geodetic, local))
        with np.errstate(all="ignore"):
            rows = has_geodetic & ~has_local
            lat, lon, height = geodetic[rows].T
            stand_in = plane.to_geodetic(true_ned[rows])[2]
            converted = plane.to_ned(lat, lon, np.where(np.isfinite(height), height, stand_in))
            converted[np.abs(lat) > 90] = np.inf
            local[rows] = _with_vertical_of(converted, height, local[rows, 2])

            rows = has_local & ~has_geodetic
            north, east, down = local[rows].T
            position = np.column_stack([north, east, np.where(np.isfinite(down), down, true_ned[rows, 2])])
            geodetic[rows] = _with_vertical_of(np.column_stack(plane.to_geodetic(position)), down, geodetic[rows, 2])

            rows = np.isnan(local[:, 2]) & ~np.isnan(geodetic[:, 2])
            local[rows, 2] = true_ned[rows, 2] + plane.to_geodetic(true_ned[rows])[2] - geodetic[rows, 2]
        self.numbers.update(zip(NAVIGATION_KEYS[:6], np.hstack([geodetic, local]).T, strict=True))


def _with_vertical_of(converted: Array, source: Array, stated: Array) -> Array:
    converted[~np.isfinite(converted)] = np.inf
    vertical = np.where(np.isfinite(source), converted[:, 2], source)
    converted[:, 2] = np.where(np.isnan(stated), vertical, stated)
    return converted


def _number(value: Any) -> float:
    if value is None:
        return math.nan
    try:
        number = math.inf if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.inf
    return number if abs(number) < _LARGEST else math.inf


def _numbers(values: Sequence[Any]) -> Array:
    if set(map(type, values)) == {float}:
        column = np.array(values)
        return np.where(np.abs(column) < _LARGEST, column, np.inf)
    return np.array([_number(value) for value in values])


def _nine(covariance: Any) -> list[Any]:
    if covariance is None:
        return [None] * 9
    if isinstance(covariance, list) and all(isinstance(row, list) for row in covariance):
        covariance = [number for row in covariance for number in row]
    return covariance if isinstance(covariance, list) and len(covariance) == 9 else [math.inf] * 9


def _text(value: Any) -> str:
    return value if isinstance(value, str) else "" if value is None else json.dumps(value)


def _extra(values: Sequence[Any]) -> NDArray[Any]:
    # A float holds 53 bits, and a DUT's own time in nanoseconds has more.
    if all(value is None or type(value) is float or (type(value) is int and abs(value) < 10**15) for value in values):
        return np.array(values, dtype=float)
    return np.array([value if type(value) in (int, float) else _text(value) for value in values], dtype=object)
