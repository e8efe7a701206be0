"""A plain log of a GPS receiver as a source. It has no arrival times, so its own stamps and the baud rate time it."""

import itertools
import statistics
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

from hil.capture.tape import UNFRAMED, Piece
from hil.clock.scheduler import NS_PER_S, to_ns
from hil.errors import InputError
from hil.files.dates import DAY_S
from hil.files.raw import FileInput
from hil.files.text import MAX_BYTES
from hil.link.line import BITS_PER_BYTE, line_time_ns
from hil.replay.source import MODELS, Source, Tape
from hil.wire.framing import Frame
from hil.wire.stored import decode, protocol_in

_LATENCY_S = 0.25  # from the time that a cycle states to its first byte, as on a SiRF receiver
_BAUDS = (4800, 9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600)
_PACEMAKERS = (("GGA", "RMC", "geodetic"), ("GLL",), ("ZDA",))
_LONGEST_STEP_S = 10.0
_LONGEST_GAP_S = 3600.0


@dataclass
class _Cycle:
    stamp_s: float
    pieces: list[Piece] = field(default_factory=list)
    t: float = 0.0

    @property
    def has_fix(self) -> bool:
        return any("lat" in piece.fields for piece in self.pieces)


def read_gps_log(path: Path, baud: int | None) -> Source:
    cycles = _cycles(_pieces(path))
    if not cycles:
        raise InputError(f"{path}: no sentence states a time, so there is nothing to time a replay by")
    notes: list[str] = []
    period_s, is_one_stretch = _set_times(cycles, notes)
    bytes_per_s = statistics.mean(sum(len(piece.data) for piece in cycle.pieces) for cycle in cycles) / period_s
    fitting = next((each for each in _BAUDS if bytes_per_s * BITS_PER_BYTE <= each), _BAUDS[-1])
    if baud and baud < bytes_per_s * BITS_PER_BYTE:
        raise InputError(f"--baud {baud}: {path} has {bytes_per_s:.0f} bytes a second, which need {fitting} baud")
    baud = baud or fitting
    pieces, free_ns = [], 0
    for cycle in cycles:
        free_ns = max(free_ns, to_ns(cycle.t + _LATENCY_S))
        for piece in cycle.pieces:
            pieces.append(piece._replace(start_ns=free_ns))
            free_ns += line_time_ns(len(piece.data), baud)
    notes.insert(0, f"{path.name}: {len(cycles)} cycles, timed by their stamps at {baud} baud")
    duration_s = round(max(cycles[-1].t + period_s, free_ns / NS_PER_S + 0.1), 3)
    tape = Tape(pieces, baud, {"model": MODELS["nmea"]})
    return Source({"gps": tape}, duration_s, _start(cycles) if is_one_stretch else None, notes=notes)


def _pieces(path: Path) -> list[Piece]:
    """As they were on the line: with CR LF, and without a logger's comments and time stamps."""
    data = bytearray()
    for chunk in FileInput(str(path.absolute())).chunks():
        data += chunk
        if len(data) > MAX_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_BYTES // 2**20} MiB")
    protocol = protocol_in(data)
    if protocol not in ("nmea", "sirf"):
        found = f"holds {protocol} frames but no arrival times" if protocol else "is neither a recording nor a GPS log"
        raise InputError(f"{path}: {found}; `hil replay` takes a run, a file from `hil record`, or NMEA or SiRF")
    pieces = []
    for item in decode(data, protocol):
        if isinstance(item, Frame):
            raw = item.raw.rstrip(b"\r\n") + b"\r\n" if item.raw.startswith(b"$") else item.raw
            pieces.append(Piece(0, raw, item.type, item.fields))
        else:
            raw = bytes(data[item.offset : item.offset + item.length])
            raw = raw.rstrip(b"\r\n") + b"\r\n" if protocol == "nmea" and raw[-1] in b"\r\n" else raw
            pieces.append(Piece(0, raw, item.type or UNFRAMED, {}))
    return pieces


def _cycles(pieces: list[Piece]) -> list[_Cycle]:
    """Only the sentences of a fix begin a cycle: ZDA may state the next second, and GLL the last."""
    stamped = {piece.type for piece in pieces if "time_of_day_s" in piece.fields}
    pacemakers = next((types for types in _PACEMAKERS if stamped.intersection(types)), ())
    cycles: list[_Cycle] = []
    held: list[Piece] = []
    for piece in pieces:
        stamp_s = piece.fields.get("time_of_day_s")
        if piece.type in pacemakers and stamp_s is not None and (not cycles or stamp_s != cycles[-1].stamp_s):
            early = (index for index, each in enumerate(held) if each.fields.get("time_of_day_s") == stamp_s)
            first = next(early, len(held)) if cycles else 0
            if cycles:
                cycles[-1].pieces = held[:first]
            cycles.append(_Cycle(stamp_s))
            held = held[first:]
        held.append(piece)
    if cycles:
        cycles[-1].pieces = held
    return cycles


def _set_times(cycles: list[_Cycle], notes: list[str]) -> tuple[float, bool]:
    """Returns the usual period, and whether all the fixes kept their distances in time.

    A jump of the stamps is a gap in the log only between two stretches that each have a fix. Without one the
    receiver may not have known the time, and the jump is its clock being set.
    """
    steps = [(after.stamp_s - before.stamp_s) % DAY_S for before, after in itertools.pairwise(cycles)]
    period_s = statistics.median([step for step in steps if step <= _LONGEST_GAP_S] or [1.0])
    longest_s = max(_LONGEST_STEP_S, 3 * period_s if len(steps) > 2 else 0)
    stretch_of = [0, *itertools.accumulate(step > longest_s for step in steps)]
    with_fix = {stretch for stretch, cycle in zip(stretch_of, cycles, strict=True) if cycle.has_fix}
    is_one_stretch = True
    for index, step_s in enumerate(steps):
        before, after = stretch_of[index : index + 2]
        t = cycles[index].t
        if before != after and {before, after} <= with_fix and step_s <= _LONGEST_GAP_S:
            notes.append(f"the log has a gap of {step_s:.0f} s at t={t:.0f} s, which is replayed as silence")
        elif before != after:
            jump_s = step_s - DAY_S * (step_s > DAY_S / 2)
            notes.append(f"the stamps jump by {jump_s:+.0f} s at t={t:.0f} s; the replay goes straight on")
            is_one_stretch &= not (with_fix and min(with_fix) <= before < max(with_fix))
            step_s = min(period_s, _LONGEST_STEP_S)
        cycles[index + 1].t = t + step_s
    return min(period_s, longest_s), is_one_stretch


def _start(cycles: list[_Cycle]) -> datetime | None:
    """By the first valid fix that has a date: the date is wrong until then after a cold start."""
    for cycle in cycles:
        for fields in (piece.fields for piece in cycle.pieces):
            if {"lat", "date"} <= fields.keys() and fields.get("time_of_day_s") == cycle.stamp_s:
                try:
                    day = datetime.fromisoformat(fields["date"]).replace(tzinfo=UTC)
                    return day + timedelta(seconds=cycle.stamp_s - cycle.t)
                except (ValueError, OverflowError):
                    continue
    return None
