"""All that either clock drives."""

import select
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from hil.clock.scheduler import Scheduler
from hil.dut.process.streams import Client, Stream
from hil.link.connection import Connection
from hil.recording.take import TakeRecorder

PROGRESS_EVERY_S = 0.1


@dataclass(frozen=True)
class Wiring:
    scheduler: Scheduler
    end_ns: int
    connections: Sequence[Connection]
    take: TakeRecorder
    streams: Sequence[Stream] = ()
    client: Client | None = None
    """The source of one of the streams, if it has to be connected."""
    progress: Callable[[float], None] | None = None

    def collect(self, timeout_s: float = 0) -> int:
        """Wait at most so long for the DUT to write, take what it has written, and return how many bytes.

        Before Linux calls a pty empty, it waits for the worker that carries bytes from one end to the other.
        """
        readers: dict[int, Stream | Connection] = {}
        taken = 0
        for reader in self._readers:
            if (descriptor := reader.fileno()) is None:
                taken += reader.collect()
            else:
                readers[descriptor] = reader
        for descriptor in select.select(readers, (), (), 0 if taken else timeout_s)[0]:
            taken += readers[descriptor].collect()
        return taken

    @cached_property
    def _readers(self) -> list[Stream | Connection]:
        return [*self.streams, *self.connections]
