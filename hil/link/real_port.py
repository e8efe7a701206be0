"""A real serial port as the rig's end of a line. Once it is open, nothing that the rig calls in a take waits for it."""

import contextlib
import os
import select
import socket
import termios
import threading
import time
from collections import deque
from collections.abc import Iterator

import serial

from hil.clock.scheduler import NS_PER_S
from hil.clock.stop import Stop
from hil.link.line import line_time_ns
from hil.link.serial_port import open_serial, resolve

# Without it, bytes for a server whose cable is out would pile up for a quarter of an hour, and the board be blamed.
_UNACKNOWLEDGED_BOUND_MS = 3000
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
        self._serial: serial.Serial | None = None
        self._descriptor: int | None = None
        self._backlog: deque[bytes | int] = deque()
        """Bytes and baud rates that wait for a change of rate to end."""
        self._changer: threading.Thread | None = None
        self._change_began = 0.0
        self._change_error: Exception | None = None
        self._idle_at = 0.0

    def open(self) -> None:
        """One attempt, which may take seconds."""
        self.path = resolve(self.location)
        # With a timeout of 0, the RFC 2217 handler would give one byte a call.
        self._serial = port = open_serial(self.path, self.baud, timeout_s=1.0)
        with contextlib.suppress(OSError):
            self._descriptor = port.fileno()
        if self._socket and hasattr(socket, "TCP_USER_TIMEOUT"):
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNACKNOWLEDGED_BOUND_MS)
        if self._given_uart is None:
            self.uart = not (self._is_socket or os.path.realpath(self.path).startswith("/dev/pts/"))

    def close(self) -> None:
        port, self._serial, self._descriptor = self._serial, None, None
        if self._changer:
            self._changer.join(_CHANGE_BOUND_S)
        if port:
            if "://" not in self.path and self.uart:
                with contextlib.suppress(OSError, termios.error):
                    port.reset_output_buffer()  # closing would wait up to 30 s for it to drain
            with contextlib.suppress(OSError):
                port.close()

    @property
    def reader_thread_id(self) -> int | None:
        """That of pyserial's own thread, through which the bytes of an RFC 2217 port come."""
        return getattr(getattr(self._serial, "_thread", None), "native_id", None)

    @property
    def is_holding_back(self) -> bool:
        return bool(self._backlog)

    def fileno(self) -> int | None:
        return None if self.early else self._descriptor

    def read(self, limit: int) -> bytes:
        if self.early or self._serial is None:
            data, self.early = self.early[:limit], self.early[limit:]
            return data
        with self._failing():
            if self._descriptor is None:
                count = min(self._serial.in_waiting, limit)
                data = self._serial.read(count) if count else b""
                if len(data) < count:
                    raise ConnectionError("the server hung up")
                return data
            if not select.select([self._descriptor], [], [], 0)[0]:
                return b""
            with contextlib.suppress(BlockingIOError):
                if data := os.read(self._descriptor, limit):
                    return data
                raise ConnectionError("the server hung up" if self._is_socket else "the device is gone")
        return b""

    def write(self, data: bytes) -> int:
        if self._changer:
            self._backlog.append(data)
            return len(data)
        assert self._serial
        written = 0
        with self._failing(), contextlib.suppress(BlockingIOError):
            if self._descriptor is not None:
                written = os.write(self._descriptor, data)
            elif not self._socket or select.select([], [self._socket], [], 0)[1]:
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
        if self._is_socket and self.uart:
            cause = f"{self.name} changed to {baud} baud, which socket:// cannot pass on. Use rfc2217://."
            raise Stop("unreachable", cause)
        self.baud = baud
        if self._changer:
            self._backlog.append(baud)
        elif not self._is_socket:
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
        """After a take. An RFC 2217 server that has frozen looks like a silent board until it is asked something."""
        if self._serial and self.reader_thread_id:
            with self._failing():
                self._serial.reset_input_buffer()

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

    @property
    def _socket(self) -> socket.socket | None:
        return getattr(self._serial, "_socket", None)

    @property
    def _is_socket(self) -> bool:
        return self.path.lower().startswith("socket://")

    def _begin_change(self, baud: int) -> None:
        self._change_began = time.monotonic()
        self._changer = threading.Thread(target=self._change, args=(self._serial, baud), daemon=True)
        self._changer.start()

    def _change(self, port: serial.Serial, baud: int) -> None:
        try:
            # Neither a server nor every USB driver can tell when its last byte has left.
            time.sleep(max(0.0, self._idle_at - time.monotonic()))
            port.flush()
            port.baudrate = baud
        except (OSError, ValueError, termios.error) as error:
            self._change_error = error

    @contextlib.contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:  # pyserial's way to say that a server has rejected a request
            cause = "the server hung up" if "reader thread" in str(error) else getattr(error, "strerror", 0) or error
            raise self._lost(str(cause)) from None

    def _lost(self, cause: str) -> Stop:
        return Stop("port-lost", f"The port of {self.name}, {self.location}, was lost: {cause}.")
