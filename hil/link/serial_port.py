"""A real serial port, by its path, a pyserial URL or its adapter's USB serial number."""

import contextlib
import errno
import fcntl
import os
import select
import socket
import termios
import warnings
from collections.abc import Iterator

import serial
from serial import rfc2217

from hil.errors import InputError, RigError
from hil.link.adapters import PortUnavailable, explain_permission, resolve

# Without it, bytes for a server whose cable is out would pile up for a quarter of an hour, and the board be blamed.
_UNACKNOWLEDGED_BOUND_MS = 3000
# Only bytes that are there are read, so it never runs out. With 0, the RFC 2217 handler would give one byte a call.
_READ_TIMEOUT_S = 1.0


class PortLost(RigError):
    def __init__(self, location: str, cause: str) -> None:
        super().__init__(f"{location}: the port was lost: {cause}")
        self.location, self.cause = location, cause


class SerialPort:
    """Open for ourselves alone, with 8 data bits, no parity and no flow control. Reading and writing never wait.

    Opening may take seconds. It raises InputError if the location or the rate can never work, and PortUnavailable if it
    does not work now. A port that fails later raises PortLost.
    """

    def __init__(self, location: str, baud: int) -> None:
        self.location = location
        self.path = resolve(location)
        """What a `usb:` location has turned out to be."""
        self.has_baud = not self.path.lower().startswith(("socket://", "loop://"))
        self._serial = _open(location, self.path, baud)
        self._descriptor: int | None = None
        with contextlib.suppress(OSError):
            self._descriptor = self._serial.fileno()
        self._socket: socket.socket | None = getattr(self._serial, "_socket", None)
        if self._socket:
            # The socket:// handler leaves Nagle's algorithm on, which would hold part of a frame back for 40 ms.
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if hasattr(socket, "TCP_USER_TIMEOUT"):
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNACKNOWLEDGED_BOUND_MS)

    @property
    def baud(self) -> int:
        return int(self._serial.baudrate)

    @property
    def reader_thread_id(self) -> int | None:
        """That of pyserial's own thread, through which the bytes of an RFC 2217 port come."""
        return getattr(getattr(self._serial, "_thread", None), "native_id", None)

    def fileno(self) -> int | None:
        """None for a port that has to be polled."""
        return self._descriptor

    def read(self, limit: int = 65_536) -> bytes:
        with self._present():
            if self._descriptor is None:
                count = min(self._serial.in_waiting, limit)
                data = bytes(self._serial.read(count)) if count else b""
                if len(data) < count:
                    raise ConnectionError("the server hung up")
                return data
            if not select.select([self._descriptor], [], [], 0)[0]:
                return b""
            with contextlib.suppress(BlockingIOError):
                if data := os.read(self._descriptor, limit):
                    return data
                raise ConnectionError("the server hung up" if self._socket else "the device is gone")
        return b""

    def write(self, data: bytes) -> int:
        """How many of the bytes found room."""
        with self._present(), contextlib.suppress(BlockingIOError):
            if self._descriptor is not None:
                return os.write(self._descriptor, data)
            if not self._socket or select.select([], [self._socket], [], 0)[1]:
                return int(self._serial.write(data))
        return 0

    def set_baud(self, baud: int) -> bool:
        """False if the adapter lacks that rate. It waits for a server to agree."""
        before = self.baud
        with self._present():
            try:
                self._serial.baudrate = baud
            except ValueError:
                self._serial.baudrate = before
        return self.baud == baud

    def discard_input(self) -> None:
        if self._descriptor is None:  # a server is not asked, since that takes long
            self.read()
            return
        with self._present():
            self._serial.reset_input_buffer()

    def drain(self) -> None:
        """Wait until what was written has left, as far as the driver can tell."""
        with self._present():
            self._serial.flush()

    def confirm_alive(self) -> None:
        """An RFC 2217 server that has frozen looks like a silent device until it is asked something."""
        if self.reader_thread_id:
            with self._present():
                self._serial.reset_input_buffer()

    def close(self, *, discard: bool = False) -> None:
        """Unless told to discard them, the system waits up to 30 s for unsent bytes to leave."""
        if discard and not self._socket:
            with contextlib.suppress(OSError, termios.error):
                self._serial.reset_output_buffer()
        with contextlib.suppress(OSError, termios.error):
            self._serial.close()

    @contextlib.contextmanager
    def _present(self) -> Iterator[None]:
        try:
            yield
        except (OSError, termios.error, ValueError) as error:  # the last means that a server has rejected a request
            cause = "the server hung up" if "reader thread" in str(error) else getattr(error, "strerror", 0) or error
            raise PortLost(self.location, str(cause)) from None


def open_argument(location: str, baud: int) -> SerialPort:
    """A port that is named on the command line, where one that cannot be opened is bad input."""
    try:
        return SerialPort(location, baud)
    except PortUnavailable as error:
        raise InputError(str(error)) from None


class _ExclusiveSerial(serial.Serial):  # type: ignore[misc]
    """pyserial's `exclusive` is an advisory lock, which a terminal program or ModemManager does not look at."""

    def open(self) -> None:
        super().open()
        # A pty would stay barred after we were killed, for as long as its other end is open.
        if not os.ttyname(self.fd).startswith("/dev/pts/"):
            fcntl.ioctl(self.fd, termios.TIOCEXCL)

    def close(self) -> None:
        if self.is_open:
            with contextlib.suppress(OSError):
                fcntl.ioctl(self.fd, termios.TIOCNXCL)
        super().close()


class _Rfc2217(rfc2217.Serial):  # type: ignore[misc]
    """When a server hangs up during a negotiation, pyserial prints a traceback or waits out its timeout."""

    _hung_up = False

    def open(self) -> None:
        try:
            super().open()
        except (OSError, ValueError) as error:
            if self._hung_up or isinstance(error.__context__ or error, BrokenPipeError | ConnectionResetError):
                raise serial.SerialException(
                    "the server hung up, as it does when its port is missing or taken"
                ) from None
            raise

    def _telnet_read_loop(self) -> None:
        with contextlib.suppress(OSError):
            super()._telnet_read_loop()
        self._read_buffer.put(None)
        if self.is_open:
            self._hung_up = True
            with contextlib.suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)
            for option in self._telnet_options:
                option.state, option.active = rfc2217.INACTIVE, False
            for setting in self._rfc2217_options.values():
                setting.state = rfc2217.REALLY_INACTIVE


def _open(location: str, path: str, baud: int) -> serial.Serial:
    try:
        if "://" not in path:
            return _ExclusiveSerial(path, baud, timeout=_READ_TIMEOUT_S, exclusive=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # pyserial 3.5 calls Thread.setDaemon
            opener = _Rfc2217 if path.lower().startswith("rfc2217://") else serial.serial_for_url
            return opener(path, baud, timeout=_READ_TIMEOUT_S, exclusive=True)
    except (OSError, termios.error) as error:
        raise PortUnavailable(f"{location}: {_reason(path, error)}") from None
    except (ValueError, OverflowError) as error:
        raise InputError(f"{location}: {error}") from None


def _reason(path: str, error: Exception) -> str:
    cause = None if error.__suppress_context__ else error.__context__
    number = getattr(error, "errno", None) or getattr(cause, "errno", None)
    if number in (errno.EACCES, errno.EPERM):
        return explain_permission(path)
    if number in (errno.EBUSY, errno.EAGAIN):
        return "another program has it open"
    if number == errno.ENOENT:
        return "there is no such port; `hil doctor` lists those there are"
    if isinstance(cause, termios.error):
        return "it is not a serial port"
    if isinstance(cause, OSError):
        return cause.strerror or str(cause)
    if "'control'" in str(error):
        return "the server does not confirm the modem lines; add ?ign_set_control to the URL"
    return str(error)
