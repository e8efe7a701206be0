"""All that either clock drives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hil.clock.scheduler import Scheduler
from hil.dut.process_output import Client, Stream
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
