"""The emulators alone, in real time, for whatever cares to open their ports."""

import fcntl
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from hil.clock.realtime import RealTime
from hil.clock.scheduler import to_ns
from hil.clock.wiring import Wiring
from hil.errors import InputError
from hil.link.connection import Connection
from hil.link.pty_port import PtyPort
from hil.runner.rig import Rig


def serve(
    rig: Rig,
    link_dir: Path,
    ready: Callable[[dict[str, Path]], None],
    warn: Callable[[str], None] | None = None,
) -> None:
    """Run to the end of the scenario or to a KeyboardInterrupt. `warn` is told of a client's wrong baud rate."""
    scheduler, take = rig.world.scheduler, _Unrecorded(warn)
    links = {name: link_dir / name for name in rig.lines}
    with suppress(KeyboardInterrupt), ExitStack() as cleanup:
        connections = []
        for name, line in rig.lines.items():
            try:
                link_dir.mkdir(parents=True, exist_ok=True)
                cleanup.enter_context(_claim(links[name]))
                port = cleanup.enter_context(closing(PtyPort(links[name], line.baud)))
            except OSError as error:
                raise InputError(f"{links[name]}: cannot make this link: {error.strerror}") from error
            connections.append(Connection(line, port, scheduler, take, named=False))
        real_time = RealTime(Wiring(scheduler, to_ns(rig.world.duration_s), connections, take))
        ready(links)
        real_time.run(_Clients(connections))


@contextmanager
def _claim(link: Path) -> Iterator[None]:
    """A lock file beside the link marks it as ours, and outlives only a server that was killed.

    Whether the link dangles would not tell: the system soon gives its pty's number to another program.
    """
    marker = link.with_name(f".{link.name}.hil-serve")
    stale = marker.exists() and link.is_symlink() and str(link.readlink()).startswith(("/dev/pts/", "/dev/ttys"))
    if os.path.lexists(link) and not stale:
        raise InputError(f"{link}: exists and was not left by `hil serve`; remove it or choose another --link-dir")
    with os.fdopen(os.open(marker, os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW, 0o644), "wb") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{link}: another `hil serve` is using it; choose another --link-dir") from None
        try:
            if stale:
                link.unlink()
            yield
        finally:
            marker.unlink(missing_ok=True)


class _Clients:
    """They come and go. What one has left unread must not reach the next."""

    def __init__(self, connections: list[Connection]) -> None:
        self._connections = connections

    def used(self) -> tuple[int, int]:
        return 0, 0

    def check(self, t_ns: int) -> None:
        for connection in self._connections:
            connection.port.unread()
            connection.report()


class _Unrecorded:
    def __init__(self, warn: Callable[[str], None] | None) -> None:
        self._warn = warn

    def note(self, t_ns: int, kind: str, text: str, **details: Any) -> None:
        if self._warn:
            self._warn(text)

    def _ignore(self, *_: Any, **__: Any) -> None:
        pass

    sent = received = output = log = cpu = delay = _ignore
