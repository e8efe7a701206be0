"""A real serial port as the rig's end of a line. Once it is open, nothing that the rig calls in a take waits for it."""

import contextlib
import os
import threading
import time
from collections import deque
from collections.abc import Iterator

from hil.clock.scheduler import NS_PER_S
from hil.clock.stop import Stop
from hil.link.line import line_time_ns
from hil.link.serial_port import PortLost, SerialPort

_CHANGE_BOUND_S = 5.0


class RealPort:
    """A `Port`. One that fails raises Stop("port-lost").

    `uart` says that a UART sends the bytes at the baud rate. Otherwise they arrive as soon as they are written.
    """

    def __init__(self, name: str, location: str, baud: int, uart: bool | None = None) -> None:
        self.name, self.location, self.baud = name, location, baud
        self.path = location
        """What a `usb:` location has turned out to be."""
        self.uart = bool(uart)
        self.early = b""
        """Bytes that `read` is to give first."""
        self._given_uart = uart
        self._serial: SerialPort | None = None
        self._backlog: deque[bytes | int] = deque()
        """Bytes and baud rates that wait for a change of rate to end."""
        self._changer: threading.Thread | None = None
        self._change_began = 0.0
        self._change_error = ""
        self._idle_at = 0.0

    def open(self) -> None:
        """One attempt, which may take seconds."""
        self._serial = port = SerialPort(self.location, self.baud)
        self.path = port.path
        if self._given_uart is None:
            self.uart = port.has_baud and not os.path.realpath(port.path).startswith("/dev/pts/")

    def close(self) -> None:
        port, self._serial = self._serial, None
        if self._changer:
            self._changer.join(_CHANGE_BOUND_S)
        if port:
            port.close(discard=self.uart)

    @property
    def reader_thread_id(self) -> int | None:
        return self._serial.reader_thread_id if self._serial else None

    @property
    def is_holding_back(self) -> bool:
        return bool(self._backlog)

    def fileno(self) -> int | None:
        return self._serial.fileno() if self._serial and not self.early else None

    def read(self, limit: int) -> bytes:
        if self.early or self._serial is None:
            data, self.early = self.early[:limit], self.early[limit:]
            return data
        with self._failing():
            return self._serial.read(limit)

    def write(self, data: bytes) -> int:
        if self._changer:
            self._backlog.append(data)
            return len(data)
        assert self._serial
        with self._failing():
            written = self._serial.write(data)
        if self.uart:
            if written < len(data):
                raise self._lost("it takes no more bytes, though a UART never waits for its listener")
            self._idle_at = max(self._idle_at, time.monotonic()) + line_time_ns(written, self.baud) / NS_PER_S
        return written

    def set_baud(self, baud: int) -> None:
        """For all that is written from now on. A thread does it, since the line has to drain and a server to agree."""
        if baud == self.baud:
            return
        assert self._serial
        if self.uart and not self._serial.has_baud:
            cause = f"{self.name} changed to {baud} baud, which socket:// cannot pass on. Use rfc2217://."
            raise Stop("unreachable", cause)
        self.baud = baud
        if self._changer:
            self._backlog.append(baud)
        elif self._serial.has_baud:
            self._begin_change(baud)

    def tend(self) -> None:
        """Send what has waited for a change of rate. Call it often."""
        if self._changer is None:
            return
        if self._changer.is_alive():
            if time.monotonic() > max(self._change_began, self._idle_at) + _CHANGE_BOUND_S:
                raise self._lost(f"it had not changed its baud rate after {_CHANGE_BOUND_S:g} s")
            return
        self._changer = None
        if self._change_error:
            raise self._lost(f"it did not change its baud rate: {self._change_error}")
        while self._backlog and self._changer is None:
            if isinstance(item := self._backlog.popleft(), int):
                self._begin_change(item)
            else:
                self.write(item)

    def confirm_alive(self) -> None:
        if self._serial:
            with self._failing():
                self._serial.confirm_alive()

    def flush(self) -> None:
        pass

    def is_open(self) -> bool:
        return self._serial is not None

    def host_baud(self) -> None:
        return None

    def unread(self) -> int:
        return 0

    def plug(self, present: bool) -> None:
        raise Stop("unreachable", f"The rig cannot unplug the real port of {self.name}.")

    def _begin_change(self, baud: int) -> None:
        self._change_began = time.monotonic()
        self._changer = threading.Thread(target=self._change, args=(self._serial, baud), daemon=True)
        self._changer.start()

    def _change(self, port: SerialPort, baud: int) -> None:
        try:
            # Neither a server nor every USB driver can tell when its last byte has left.
            time.sleep(max(0.0, self._idle_at - time.monotonic()))
            port.drain()
            if not port.set_baud(baud):
                self._change_error = f"it lacks {baud} baud"
        except PortLost as lost:
            self._change_error = lost.cause

    @contextlib.contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except PortLost as lost:
            raise self._lost(lost.cause) from None

    def _lost(self, cause: str) -> Stop:
        return Stop("port-lost", f"The port of {self.name}, {self.location}, was lost: {cause}.")
