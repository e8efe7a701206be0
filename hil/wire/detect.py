"""Finding out which protocol a stream speaks, and decoding it from its first byte."""

import re
from collections.abc import Callable, Mapping

from hil.wire.dvl import DvlDecoder
from hil.wire.framing import Damage, Decoder, Frame, Ignore, Skip
from hil.wire.gx1 import Gx1Decoder
from hil.wire.gx1_table import STANDARD_GAINS, GainScales
from hil.wire.marvelmind import MarvelmindDecoder
from hil.wire.nmea import NmeaDecoder
from hil.wire.sirf import SirfDecoder

BAUDS = (4800, 38400, 115200, 500000, 9600, 57600, 19200)
"""The rates worth trying on an unknown port, the devices' defaults first."""

_SLICE = 256
_WINDOW, _OVERLAP = 65536, 4096
_SURE_FRAMES, _SURE_BYTES = 3, 48
_BYTES_FOR_A_BAD_FRAME = 150
_SIRF_START = b"\xa0\xa2"
_GPS_START = re.compile(rb"[$\xa0]")


class GpsDecoder(Decoder):
    """A receiver that may change between NMEA and SiRF binary at any frame."""

    protocol = "gps"

    def __init__(self, checksums_optional: bool = False) -> None:
        super().__init__()
        self._nmea, self._sirf = NmeaDecoder(checksums_optional), SirfDecoder()
        self._current: Decoder = self._nmea

    def match(self, data: bytes, at: int, offset: int, final: bool) -> Frame | Skip | Ignore | None:
        first, decoder = data[at], self._current
        if first == _SIRF_START[0]:
            decoder = self._sirf
        elif first == 0x24:
            decoder = self._nmea
        step = decoder.match(data, at, offset, final)
        if isinstance(step, Frame):
            self._current = decoder
        elif isinstance(step, Skip):
            if decoder is self._nmea and decoder is not self._current and "expected" not in step.reason:
                return Skip(1)  # a "$" among binary bytes
            if (start := _GPS_START.search(data, at + 1, at + step.length)) is not None:
                return step._replace(length=start.start() - at)
        return step


Decoders = Mapping[str, Callable[[], Decoder]]


def _decoders(checksums_optional: bool, gains: GainScales) -> Decoders:
    return {
        NmeaDecoder.protocol: lambda: NmeaDecoder(checksums_optional),
        **{decoder.protocol: decoder for decoder in (SirfDecoder, MarvelmindDecoder, DvlDecoder)},
        Gx1Decoder.protocol: lambda: Gx1Decoder(gains),
    }


DECODERS = _decoders(False, STANDARD_GAINS)
"""By the names that users give."""


def protocol_of(frame: Frame, decoder: Decoder) -> str:
    if decoder.protocol != GpsDecoder.protocol:
        return decoder.protocol
    return SirfDecoder.protocol if frame.raw.startswith(_SIRF_START) else NmeaDecoder.protocol


class _Candidate:
    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder
        self.good_bytes = 0
        self.first_offset = 0
        self.wrong_checksums = 0

    def take(self, found: list[Frame | Damage]) -> None:
        for item in found:
            if isinstance(item, Damage):
                self.wrong_checksums += item.type is not None and "expected" in item.reason
                continue
            if not self.good_bytes:
                self.first_offset = item.offset
            self.good_bytes += len(item.raw)

    def credible_bytes(self, seen: int) -> int:
        # With no sync word, a few GX1 frames turn up by chance in any binary file.
        if isinstance(self.decoder, Gx1Decoder) and 4 * self.good_bytes < seen - self.first_offset:
            return 0
        return self.good_bytes


class Detector:
    """Runs every decoder on the same bytes, and believes the one that finds the most in good frames."""

    def __init__(self, decoders: Decoders = DECODERS) -> None:
        self._candidates = [_Candidate(make()) for make in decoders.values()]
        self._seen = 0

    def feed(self, data: bytes) -> str | None:
        """The protocol, as soon as it is beyond doubt."""
        self._seen += len(data)
        for candidate in self._candidates:
            candidate.take(candidate.decoder.feed(data))
        best, good_bytes = self._best()
        return best.protocol if best.good_frames >= _SURE_FRAMES and good_bytes >= _SURE_BYTES else None

    def finish(self) -> str | None:
        """The best guess from too few bytes: one good frame will do, or nothing but frames with wrong checksums."""
        for candidate in self._candidates:
            candidate.take(candidate.decoder.finish())
        best, good_bytes = self._best()
        if good_bytes:
            return best.protocol
        broken = max(self._candidates, key=lambda candidate: candidate.wrong_checksums)
        least = max(self._seen / _BYTES_FOR_A_BAD_FRAME, _SURE_FRAMES if isinstance(broken.decoder, Gx1Decoder) else 1)
        return broken.decoder.protocol if broken.wrong_checksums >= least else None

    def _best(self) -> tuple[Decoder, int]:
        best = max(self._candidates, key=lambda candidate: candidate.credible_bytes(self._seen))
        return best.decoder, best.credible_bytes(self._seen)


def detect(data: bytes) -> str | None:
    """The protocol of a sample, which may begin and end anywhere."""
    detector = Detector()
    return detector.feed(data) or detector.finish()


class AnyDecoder:
    """Holds bytes back until their protocol is known, then decodes them. A protocol that is given is the only one."""

    def __init__(
        self, protocol: str | None = None, checksums_optional: bool = False, gains: GainScales = STANDARD_GAINS
    ) -> None:
        self._checksums_optional = checksums_optional
        self._decoders = _decoders(checksums_optional, gains)
        self.protocol = protocol
        """As found at the start of the stream."""
        self.decoder = self._decoders[protocol]() if protocol else None
        self._detector = Detector(self._decoders)
        self._held = b""
        self._dropped = 0

    def feed(self, data: bytes) -> list[Frame | Damage]:
        if self.decoder:
            return self._placed(self.decoder.feed(data))
        for start in range(0, len(data), _SLICE):
            self._held += (part := data[start : start + _SLICE])
            if protocol := self._detector.feed(part) or self._make_room():
                return self._begin(protocol, self._held + data[start + _SLICE :])
        return []

    def finish(self) -> list[Frame | Damage]:
        """Nothing comes out of a stream whose protocol was never found."""
        found = []
        if not self.decoder and (protocol := self._detector.finish()):
            found = self._begin(protocol, self._held)
        return found + self._placed(self.decoder.finish()) if self.decoder else []

    def _make_room(self) -> str | None:
        if len(self._held) < _WINDOW:
            return None
        if protocol := self._detector.finish():
            return protocol
        self._dropped += len(self._held) - _OVERLAP
        self._held, self._detector = self._held[-_OVERLAP:], Detector(self._decoders)
        return self._detector.feed(self._held)

    def _begin(self, protocol: str, data: bytes) -> list[Frame | Damage]:
        may_switch = protocol in (NmeaDecoder.protocol, SirfDecoder.protocol)
        self.decoder = GpsDecoder(self._checksums_optional) if may_switch else self._decoders[protocol]()
        self.protocol, self._held = protocol, b""
        before: list[Frame | Damage] = [Damage(0, self._dropped, "bytes outside any frame")] if self._dropped else []
        return before + self._placed(self.decoder.feed(data))

    def _placed(self, found: list[Frame | Damage]) -> list[Frame | Damage]:
        return [item._replace(offset=item.offset + self._dropped) for item in found] if self._dropped else found
