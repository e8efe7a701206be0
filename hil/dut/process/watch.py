"""Telling a DUT that hangs or spins from one that is only slow."""

import time
from collections.abc import Sequence

from hil.clock.page import ClockPage
from hil.clock.scheduler import NS_PER_S
from hil.clock.stop import Stop, unreachable
from hil.dut.process.streams import Stream
from hil.dut.process.tree import ProcessTree
from hil.link.connection import Connection
from hil.link.pty_port import QUEUE_BYTES

# Seconds of the DUT's own CPU time within one step, so that a loaded machine changes nothing.
POLLING_CPU_S = 3.0
SILENT_CPU_S = 10.0
STEP_CPU_S = 60.0
STUCK_WALL_S = 60.0
_POLLS_PER_CPU_S = 2000

# Scenario seconds.
_DEAF_BOUND_S = 60.0
_DEAF_AT_END_S = (2.0, 10.0)


class BusyWatch:
    """Follows one lockstep step that is taking long."""

    def __init__(self, tree: ProcessTree, page: ClockPage, kept_step: bool) -> None:
        self._tree = tree
        self._page = page
        self._kept_step = kept_step
        tree.account()
        self._began_ns = self._read_ns = self._worked_ns = self._ran_ns = tree.ran_ns
        self._polls = page.polls
        self._read_calls, self._read_bytes = tree.reads()
        self._moved_at = time.monotonic()

    def check(self) -> None:
        self._tree.account()
        ran_ns = self._tree.ran_ns
        if ran_ns == self._ran_ns:
            if time.monotonic() - self._moved_at > STUCK_WALL_S:
                raise Stop("hung", f"The DUT neither ran nor slept for {STUCK_WALL_S:g} s: it is stuck in the kernel.")
            return
        self._sample(ran_ns)
        if ran_ns - self._worked_ns > POLLING_CPU_S * NS_PER_S:
            raise unreachable("it spins, polling a port or the clock without ever sleeping")
        if ran_ns - self._read_ns > SILENT_CPU_S * NS_PER_S or ran_ns - self._began_ns > STEP_CPU_S * NS_PER_S:
            used = f"{(ran_ns - self._began_ns) / NS_PER_S:.0f} s of CPU time"
            if self._kept_step:
                raise Stop("hung", f"The DUT used {used} without waiting for input again: it is in an endless loop.")
            raise unreachable(f"it spins, having used {used} without waiting for input")

    def _sample(self, ran_ns: int) -> None:
        calls, size = self._tree.reads()
        polls = self._page.polls - self._polls
        # Reads through stdio pass the library by, but show as calls that bring next to nothing.
        empty_reads = (calls - self._read_calls) - (size - self._read_bytes)
        if max(polls, empty_reads) * NS_PER_S < _POLLS_PER_CPU_S * (ran_ns - self._ran_ns):
            self._worked_ns = ran_ns
        if size != self._read_bytes:
            self._read_ns = self._worked_ns = ran_ns
        self._polls += polls
        self._read_calls, self._read_bytes, self._ran_ns, self._moved_at = calls, size, ran_ns, time.monotonic()


class DeafWatch:
    """Finds a DUT that neither reads its waiting input nor writes anything.

    It may only be waiting for a silent device or a long timer, so it has until the end of the take, or a minute.
    """

    def __init__(self, connections: Sequence[Connection], streams: Sequence[Stream]) -> None:
        self._connections = connections
        self._streams = streams
        self._queues = [(0, 0)] * len(connections)
        self._written = 0
        self._alive_ns = 0

    def check(self, t_ns: int) -> None:
        written = sum(each.total_bytes for each in self._streams)
        written += sum(each.received_bytes for each in self._connections)
        queues = [(each.port.unread(), each.offered_bytes) for each in self._connections]
        piles = any(unread and each.named for each, (unread, _) in zip(self._connections, queues, strict=True))
        if written != self._written or not piles or any(map(_was_read, self._queues, queues)):
            self._alive_ns = t_ns
        self._written, self._queues = written, queues
        self._judge(t_ns, _DEAF_BOUND_S)

    def check_at_end(self, t_ns: int) -> None:
        self.check(t_ns)
        least_s, most_s = _DEAF_AT_END_S
        self._judge(t_ns, min(max(t_ns / NS_PER_S / 2, least_s), most_s))

    def _judge(self, t_ns: int, bound_s: float) -> None:
        if t_ns - self._alive_ns >= bound_s * NS_PER_S:
            since_s = self._alive_ns / NS_PER_S
            raise Stop("hung", f"The DUT hung: from t={since_s:.1f} s it wrote nothing and left its input unread.")


def _was_read(before: tuple[int, int], after: tuple[int, int]) -> bool:
    """From the unread and the offered bytes at two times. Half may still be on their way into the queue."""
    nearly_full = QUEUE_BYTES - 256
    return after[0] < min(before[0] + (after[1] - before[1]) // 2, nearly_full)
