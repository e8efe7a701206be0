"""What a reader is asked for, and what it gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError, unknown
from hil.nav.earth import Array

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class TrackFile:
    path: Path
    text: str
    columns: Mapping[str, str]
    track: int | str | None
    unit: str | None
    time_unit: str | None
    speed_m_s: float | None

    def problem(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def chosen(self, what: str, names: Sequence[str]) -> list[int]:
        """The indices of the parts that the `track` key picks: all of them if it is left out."""
        if self.track is None:
            return list(range(len(names)))
        if isinstance(self.track, int):
            if not 1 <= self.track <= len(names):
                raise self.problem(f"no {what} {self.track}; the file has {len(names)}, counted from 1")
            return [self.track - 1]
        if self.track not in names:
            raise self.problem(unknown(what, self.track, filter(None, names)))
        return [index for index, name in enumerate(names) if name == self.track]


@dataclass
class FileTrack:
    """NaN stands for whatever a point lacks."""

    format: str
    t: Array
    points: Array
    """Shape (3, n): latitude and longitude in degrees and height, or else x, y and z in metres."""
    geodetic: bool
    axes: str = "ned"
    """Where the format's x, y and z usually point."""
    body_axes: str = "frd"
    quaternions: Array | None = None
    """Shape (4, n), scalar first, from the body's axes to the file's."""
    units: list[str] = field(default_factory=list)
    lines: Indices | None = None
    notes: list[str] = field(default_factory=list)

    def place(self, index: int) -> str:
        return f"point {index + 1}" if self.lines is None else f"line {self.lines[index]}"


def geodetic_track(format: str, parts: Sequence[Sequence[Sequence[float | None]]]) -> FileTrack:
    """Join parts whose rows are t, latitude, longitude and height, in the order of time if all have times."""
    tables = [np.array(part, dtype=float) for part in parts if len(part)]
    if not any(np.isnan(table[:, 0]).all() for table in tables):
        tables.sort(key=lambda table: np.nanmin(table[:, 0]))
    columns = np.concatenate(tables or [np.zeros((0, 4))]).T
    notes = [f"{len(tables)} parts joined; `track` picks one"] if len(tables) > 1 else []
    return FileTrack(format, columns[0], columns[1:], geodetic=True, notes=notes)
