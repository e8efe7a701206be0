"""Raw bytes from a file, standard input or a serial port, in chunks as they come."""

import codecs
import gzip
import io
import re
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import cast

import serial

from hil.errors import InputError, RigError
from hil.wire.detect import BAUDS, Detector

_CHUNK = 8192  # measured to be faster than larger chunks
_SAMPLE = 64
_GZIP_MAGIC = b"\x1f\x8b\x08"
_WIDE_ENCODINGS = {"utf-16-le": 2, "utf-16-be": 2, "utf-32-le": 4, "utf-32-be": 4}
_NOT_PORTS = ("null", "zero", "random", "urandom")
_FIRST_BYTE_S = 10.0
_LISTEN_S = 1.3  # a little over a GPS receiver's cycle
_POLL_S = 0.05


def is_port(source: str) -> bool:
    if re.match(r"\w+://|COM\d+$", source):
        return True
    try:
        return Path(source).is_char_device() and Path(source).name not in _NOT_PORTS
    except OSError:
        return False


class FileInput:
    """A capture, which may be gzipped. A log in UTF-16 or UTF-32 is narrowed to the bytes that were on the line."""

    live = False

    def __init__(self, source: str) -> None:
        self.name = "standard input" if source == "-" else source
        self.start, self.width = 0, 1
        """Byte n of the chunks is at `start + n * width` in the file."""
        self._source = source

    def chunks(self) -> Iterator[bytes]:
        try:
            with ExitStack() as stack:
                opened = sys.stdin.buffer if self._source == "-" else stack.enter_context(Path(self._source).open("rb"))
                file = cast(io.BufferedReader, opened)
                if hasattr(file, "peek") and file.peek(len(_GZIP_MAGIC)).startswith(_GZIP_MAGIC):
                    file = cast(io.BufferedReader, gzip.GzipFile(fileobj=file))
                yield from self._narrowed(file)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"{self.name}: the gzip file is damaged or cut short") from error
        except OSError as error:
            raise InputError(f"{self.name}: cannot be read: {error.strerror}") from error

    def _narrowed(self, file: io.BufferedReader) -> Iterator[bytes]:
        chunk = file.read(_SAMPLE)
        encoding = next((name for name in _WIDE_ENCODINGS if _is_text(chunk, name)), None)
        if chunk.startswith(mark := "\ufeff".encode(encoding or "utf-8")):
            self.start, chunk = len(mark), chunk[len(mark) :]
        self.width = _WIDE_ENCODINGS.get(encoding or "", 1)
        wide = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
        while chunk:
            yield wide.decode(chunk).encode("latin-1", "replace") if wide else chunk
            chunk = file.read1(_CHUNK)


def _is_text(sample: bytes, encoding: str) -> bool:
    """A byte-order mark alone proves nothing: a binary capture may well begin with FF FE."""
    text = sample.decode(encoding, "replace").removeprefix("\ufeff")
    return len(text) >= 8 and len(re.findall(r"[\t\r\n -~]", text)) >= 0.8 * len(text)


class PortInput:
    """A serial port or a pyserial URL. It only listens, and tries the usual baud rates unless it is given one."""

    live = True
    start, width = 0, 1

    def __init__(self, source: str, baud: int | None, duration_s: float | None) -> None:
        self.name = source
        self._has_baud = not source.startswith(("socket://", "loop://"))
        self._bauds = (baud,) if baud else BAUDS if self._has_baud else BAUDS[:1]
        self._duration_s = duration_s

    def chunks(self) -> Iterator[bytes]:
        try:
            port = serial.serial_for_url(self.name, self._bauds[0], timeout=_POLL_S)
        except (OSError, ValueError, OverflowError) as error:
            raise InputError(f"{self.name}: cannot be opened: {getattr(error, 'strerror', None) or error}") from error
        with port:
            try:
                yield from self._listen(port)
            except OSError as error:
                raise RigError(f"{self.name}: the port vanished: {error}") from error

    def _listen(self, port: serial.Serial) -> Iterator[bytes]:
        began = time.monotonic()
        first = self._first_bytes(port)
        if len(self._bauds) > 1:
            first, began = self._find_baud(port, first)
        at_baud = f" at {port.baudrate} baud" if self._has_baud else ""
        print(f"{self.name}: listening{at_baud}{'' if self._duration_s else ' until Ctrl-C'}", file=sys.stderr)
        yield first
        while not self._duration_s or time.monotonic() - began < self._duration_s:
            if chunk := _read(port):
                yield chunk

    def _first_bytes(self, port: serial.Serial) -> bytes:
        limit_s = self._duration_s or _FIRST_BYTE_S
        deadline = time.monotonic() + limit_s
        while time.monotonic() < deadline:
            if chunk := _read(port):
                return chunk
        raise InputError(f"{self.name}: no byte arrived in {limit_s:g} s (a 3DM-GX1 is silent until it is polled)")

    def _find_baud(self, port: serial.Serial, heard: bytes) -> tuple[bytes, float]:
        """Leaves the port at the rate that gave frames. Returns what was heard at that rate, and since when."""
        for baud in self._bauds:
            if baud != port.baudrate:
                try:
                    port.baudrate, heard = baud, b""
                except ValueError:
                    continue  # not every adapter has every rate
                port.reset_input_buffer()
            detector, began = Detector(), time.monotonic()
            found = detector.feed(heard)
            while not found and time.monotonic() - began < _LISTEN_S and len(heard) < _CHUNK:
                heard += (chunk := _read(port))
                found = detector.feed(chunk)
            if found or detector.finish():
                return heard, began
        tried = ", ".join(map(str, sorted(self._bauds)))
        raise InputError(f"{self.name}: no known protocol at {tried} baud; give the rate with --baud")


def _read(port: serial.Serial) -> bytes:
    """Never more than is waiting: pyserial drops what it has gathered if the port vanishes during a longer read."""
    return bytes(port.read(min(port.in_waiting, _CHUNK) or 1))
