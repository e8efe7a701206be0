"""A port's bytes cut into frames, each with the time at which it began."""

import bisect
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from hil.link.line import line_time_ns
from hil.recording.take import Chunks
from hil.wire.framing import Damage, Frame

UNFRAMED = "unframed"
"""The type of bytes that belong to no frame."""


class Piece(NamedTuple):
    """A frame, or a stretch of damage, which has no fields."""

    start_ns: int
    data: bytes
    type: str
    fields: dict[str, Any]


def cut_into_frames(chunks: Chunks, found: Iterator[Frame | Damage], baud: int | None) -> Iterator[Piece]:
    """Every byte is in one piece. A chunk's time is that of its last byte, and those before it came at line speed."""
    ends: Sequence[int] = chunks.ends

    def piece(start: int, end: int, type: str, fields: dict[str, Any]) -> Piece:
        index = bisect.bisect_left(ends, end)
        start_ns = chunks.times_ns[index] - line_time_ns(ends[index] - start, baud)
        return Piece(max(start_ns, 0), bytes(chunks.data[start:end]), type, fields)

    def damage(start: int, end: int, type: str) -> Iterator[Piece]:
        """It may have taken minutes, so each chunk of it keeps its own time."""
        while start < end:
            stop = min(end, ends[bisect.bisect_right(ends, start)])
            yield piece(start, stop, type, {})
            start = stop

    done = 0
    for item in found:
        yield from damage(done, item.offset, UNFRAMED)
        if isinstance(item, Frame):
            done = item.offset + len(item.raw)
            yield piece(item.offset, done, item.type, item.fields)
        else:
            done = item.offset + item.length
            yield from damage(item.offset, done, item.type or UNFRAMED)
    yield from damage(done, len(chunks.data), UNFRAMED)
