"""Real ports that are read without waiting, by a loop that knows how late it is."""

import os
import select
import termios
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from hil.errors import InputError, RigError
from hil.link.serial_port import PortUnavailable, open_serial

_READ_BYTES = 65_536
_TURN_S = 0.001
_LONGEST_SLEEP_S = 0.004


class PortLost(RigError):
    pass


class End(Protocol):
    """One end of a line: a real port, or a pseudo-terminal. No method waits."""

    def fileno(self) -> int | None: ...

    def read(self, limit: int) -> bytes: ...

    def write(self, data: bytes) -> int: ...


class PolledPort:
    def __init__(self, location: str, baud: int) -> None:
        self.location = location
        self.has_baud = not location.startswith(("socket://", "loop://"))
        try:
            self._port = open_serial(location, baud)
        except PortUnavailable as error:
            raise InputError(str(error)) from None
        self._descriptor: int | None = None
        with suppress(OSError, AttributeError):  # an RFC 2217 port is read by a thread of pyserial's
            self._descriptor = self._port.fileno()

    @property
    def baud(self) -> int:
        return int(self._port.baudrate)

    def set_baud(self, baud: int) -> bool:
        """False if the adapter lacks that rate."""
        before = self.baud
        with self._present():
            try:
                self._port.baudrate = baud
            except ValueError:
                self._port.baudrate = before
        return self.baud == baud

    def fileno(self) -> int | None:
        return self._descriptor

    def read(self, limit: int = _READ_BYTES) -> bytes:
        with self._present():
            data = bytes(self._port.read(limit))
            while self._descriptor is None and len(data) < limit and (more := self._port.read(limit - len(data))):
                data += more
        return data

    def write(self, data: bytes) -> int:
        with self._present():
            if self._descriptor is None:
                return int(self._port.write(data))
            try:
                return os.write(self._descriptor, data)  # pyserial would wait for room
            except BlockingIOError:
                return 0

    def close(self) -> None:
        with suppress(OSError, termios.error):
            self._port.close()

    @contextmanager
    def _present(self) -> Iterator[None]:
        try:
            yield
        except (OSError, termios.error) as error:
            raise PortLost(f"{self.location}: the port vanished") from error


class Watch:
    """The clock of a loop that reads ports. Its time starts at 0."""

    def __init__(self) -> None:
        self._origin_ns = time.monotonic_ns()
        self._turn_ns = 0

    def now_ns(self) -> int:
        return time.monotonic_ns() - self._origin_ns

    def wait(self, ends: Iterable[End]) -> None:
        """Until one may have bytes. Turns are a millisecond apart at least, so that bytes are not stored one by one."""
        time.sleep(max(0.0, _TURN_S - (self.now_ns() - self._turn_ns) / 1e9))
        descriptors = [end.fileno() for end in ends]
        known = [each for each in descriptors if each is not None]
        select.select(known, [], [], _LONGEST_SLEEP_S if known == descriptors else 0)

    def stamp(self) -> tuple[int, int]:
        """Call it after reading. The time, and by how much this turn was longer than it should be, ns."""
        before_ns, self._turn_ns = self._turn_ns, self.now_ns()
        return self._turn_ns, max(0, self._turn_ns - before_ns - round((_TURN_S + _LONGEST_SLEEP_S) * 1e9))
