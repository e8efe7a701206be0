"""Opening a real serial port by its path, a pyserial URL or its adapter's USB serial number."""

import contextlib
import errno
import fcntl
import grp
import os
import socket
import termios
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import serial
from serial import rfc2217
from serial.tools import list_ports

from hil.errors import InputError, RigError

USB_PREFIX = "usb:"
"""`usb:A50285BI` is the adapter with that serial number, and `usb:FT4A1XYZ:2` the third port of one with several."""

_RETRY_EVERY_S = 0.1
_SYS_TTY = Path("/sys/class/tty")


class PortUnavailable(RigError):
    """The port is missing, busy or forbidden. The message starts with its location."""


def open_serial(
    location: str,
    baud: int,
    *,
    wait_s: float = 0.0,
    timeout_s: float | None = 0.0,
    pause: Callable[[float], object] = time.sleep,
) -> serial.Serial:
    """Open a port for ourselves alone, with 8 data bits, no parity and no flow control.

    It tries again for `wait_s`, as a board that re-enumerates is first missing and then, until udev has seen it,
    forbidden. `timeout_s` is that of the port's reads; changing it later renegotiates an RFC 2217 port. Raises
    InputError if the location or the rate can never work, and PortUnavailable if it does not work now.
    """
    deadline = time.monotonic() + wait_s
    while True:
        try:
            return _open_once(location, baud, timeout_s)
        except PortUnavailable as error:
            if time.monotonic() >= deadline:
                raise PortUnavailable(f"{error} (tried for {wait_s:g} s)" if wait_s else str(error)) from None
        pause(_RETRY_EVERY_S)


def resolve(location: str) -> str:
    """The path of a `usb:` location; any other is returned as it is."""
    if not location.startswith(USB_PREFIX):
        return location
    adapters = [port for port in list_ports.comports() if port.serial_number]
    matches = [port for port in adapters if location in (USB_PREFIX + port.serial_number, usb_location(port))]
    if len(matches) == 1:
        return str(matches[0].device)
    if matches:
        choices = ", ".join(sorted(f"{usb_location(port)} ({port.device})" for port in matches))
        raise PortUnavailable(f"{location}: {len(matches)} ports have this serial number: {choices}")
    present = ", ".join(sorted({port.serial_number for port in adapters})) or "none"
    raise PortUnavailable(f"{location}: no USB adapter has this serial number; plugged in: {present}")


def usb_location(port: "serial.tools.list_ports_common.ListPortInfo") -> str:
    """With the interface's number where the system gives one, as the end of a place such as `1-2:1.3`."""
    place, _, interface = (port.location or "").rpartition(".")
    return f"{USB_PREFIX}{port.serial_number}" + (f":{interface}" if ":" in place else "")


def explain_permission(path: str) -> str:
    """Why this user may not open the port, and what to do about it."""
    try:
        status = Path(path).stat()
        group = grp.getgrgid(status.st_gid)
    except (OSError, KeyError):
        return "permission denied"
    name = group.gr_name
    if status.st_gid == 0 or status.st_mode & 0o060 != 0o060:
        return "permission denied: only its owner may use it. A udev rule can give it to a group such as dialout"
    if status.st_gid in (os.getegid(), *os.getgroups()):
        return f"permission denied, although you are in its group {name}: a container or a sandbox may forbid it"
    if os.environ.get("USER") in group.gr_mem:
        return f"permission denied: you joined its group {name} after this login began, so log in again"
    return (
        f"permission denied: it belongs to the group {name}, and you do not. "
        f"Run `sudo usermod -aG {name} $USER` and log in again"
    )


def latency_timer_ms(path: str) -> int:
    """For how long an FTDI adapter holds received bytes back: 16 until told otherwise. 0 for any other port."""
    try:
        return int(_latency_timer(path).read_text())
    except (OSError, ValueError):
        return 0


def latency_warning(path: str) -> str | None:
    if (latency_ms := latency_timer_ms(path)) <= 2:
        return None
    return (
        f"{path} has an FTDI latency timer of {latency_ms} ms, so what the board writes arrives up to that much late. "
        f"Run `echo 1 | sudo tee {_latency_timer(path)}`."
    )


def _latency_timer(path: str) -> Path:
    return _SYS_TTY / Path(os.path.realpath(path)).name / "device" / "latency_timer"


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


def _open_once(location: str, baud: int, timeout_s: float | None) -> serial.Serial:
    place = resolve(location)
    try:
        if "://" not in place:
            return _ExclusiveSerial(place, baud, timeout=timeout_s, exclusive=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # pyserial 3.5 calls Thread.setDaemon
            opener = _Rfc2217 if place.lower().startswith("rfc2217://") else serial.serial_for_url
            port = opener(place, baud, timeout=timeout_s, exclusive=True)
    except (OSError, termios.error) as error:
        raise PortUnavailable(f"{location}: {_reason(place, error)}") from None
    except (ValueError, OverflowError) as error:
        raise InputError(f"{location}: {error}") from None
    if connection := getattr(port, "_socket", None):
        # The socket:// handler leaves Nagle's algorithm on, which would hold part of a frame back for 40 ms.
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return port


def _reason(place: str, error: Exception) -> str:
    cause = None if error.__suppress_context__ else error.__context__
    number = getattr(error, "errno", None) or getattr(cause, "errno", None)
    if number in (errno.EACCES, errno.EPERM):
        return explain_permission(place)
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
