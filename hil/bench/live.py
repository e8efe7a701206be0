"""What the real-time clock needs in order to drive real ports."""

from collections.abc import Sequence
from contextlib import suppress

from hil.bench.commands import KeptProcess
from hil.clock.scheduler import Scheduler
from hil.dut.process.thread import Thread
from hil.link.connection import Connection
from hil.link.line import Burst, Line
from hil.link.real_port import RealPort

_LONGEST_HELD_BYTES = 4096
_POLLED_EVERY_NS = 2_000_000


class EstimateLines:
    """Whole lines from the estimates port. A line's time is that of its last byte, so its pieces need no record."""

    def __init__(self, port: RealPort, unfinished: bytes) -> None:
        self.fileno = port.fileno
        self.unfinished = unfinished
        self.arrived = False
        """Set when lines have come."""
        self._port = port

    def read(self, limit: int) -> bytes:
        data = self.unfinished + self._port.read(limit)
        end = len(data) if len(data) > _LONGEST_HELD_BYTES else max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        self.unfinished = data[end:]
        self.arrived |= end > 0
        return data[:end]


def take_over_sending(connection: Connection, port: RealPort, scheduler: Scheduler) -> None:
    """Send each burst at its own baud rate. Call it once the clock has taken the line.

    A UART gets a burst whole, at its start: pacing it as well would delay it, and put gaps between its bytes.
    """
    send_paced = connection.line.to_host

    def begin(burst: Burst) -> None:
        if burst.baud:
            port.set_baud(burst.baud)
        if port.uart:
            connection.record(burst, connection.write(burst.data))
        else:
            send_paced(burst)

    connection.line.to_host = lambda burst: scheduler.call_at(burst.start_ns, begin, burst)


class BenchObserver:
    """Adds up all that may have held the board up through no fault of its own. Its CPU time is never known."""

    def __init__(
        self,
        wired: Sequence[tuple[Line, RealPort]],
        scheduler: Scheduler,
        lines: EstimateLines,
        latency_ns: int,
        processes: Sequence[KeptProcess],
        threads: Sequence[Thread],
    ) -> None:
        self._wired, self._scheduler, self._lines = wired, scheduler, lines
        self._latency_ns = latency_ns + (_POLLED_EVERY_NS if lines.fileno() is None else 0)
        self._processes, self._threads = processes, threads
        self._bauds = [line.baud for line, _ in wired]
        self._last_ns = 0
        self._waits_ns()

    def used(self) -> tuple[int, int]:
        now_ns, waited_ns = self._scheduler.now_ns, self._waits_ns()
        if any(port.is_holding_back for _, port in self._wired):
            waited_ns += now_ns - self._last_ns
        if self._lines.arrived:
            waited_ns += self._latency_ns
        self._lines.arrived, self._last_ns = False, now_ns
        self._tend_ports()
        return 0, waited_ns

    def check(self, t_ns: int) -> None:
        for process in self._processes:
            process.check()

    def _tend_ports(self) -> None:
        """A device that has changed its rate listens at the new one, even while it has nothing to say."""
        for index, (line, port) in enumerate(self._wired):
            if line.baud and line.baud != self._bauds[index] and line.free_ns <= self._scheduler.now_ns:
                self._bauds[index] = line.baud
                port.set_baud(line.baud)
            port.tend()

    def _waits_ns(self) -> int:
        waited_ns = sum(process.waited_ns() for process in self._processes)
        for thread in self._threads:
            with suppress(OSError):  # it ends with its port, and reading the port says so
                waited_ns += (thread.progress() or (0, 0))[1]
        return waited_ns
