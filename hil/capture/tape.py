"""A port's bytes cut into frames, each with the time at which it began."""

import bisect
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from hil.link.line import line_time_ns
from hil.recording.take import Chunks
from hil.wire.detect import DECODERS, GpsDecoder, detect
from hil.wire.framing import Damage, Frame

UNFRAMED = "unframed"
"""The type of bytes that belong to no frame."""

_SAMPLE_BYTES = 4096
_BLOCK_BYTES = 65_536


class Piece(NamedTuple):
    """A frame, or a stretch of damage, which has no fields."""

    start_ns: int
    data: bytes
    type: str
    fields: dict[str, Any]


def protocol_in(data: bytes | bytearray) -> str | None:
    """The start of a stream may be garbled, so the middle and the end are tried as well."""
    starts = (0, len(data) // 2, max(len(data) - _SAMPLE_BYTES, 0))
    return next(filter(None, (detect(bytes(data[at : at + _SAMPLE_BYTES])) for at in starts)), None)


def decode(data: bytes | bytearray, protocol: str) -> Iterator[Frame | Damage]:
    decoder = GpsDecoder(checksums_optional=True) if protocol in ("nmea", "sirf") else DECODERS[protocol]()
    for at in range(0, len(data), _BLOCK_BYTES):
        yield from decoder.feed(bytes(data[at : at + _BLOCK_BYTES]))
    yield from decoder.finish()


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
