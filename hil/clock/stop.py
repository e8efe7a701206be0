"""How any part of the live side ends a take early."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Literal

from hil.clock.scheduler import Scheduler
from hil.recording.take import Ending

Kind = Literal["crashed", "exited", "hung", "flooded", "unreachable", "port-lost"]


class Stop(Exception):
    """Becomes the take's Ending, at the scenario time that has been reached."""

    def __init__(self, kind: Kind, detail: str) -> None:
        super().__init__(detail)
        self.kind = kind
        self.detail = detail


def ending_of(play: Callable[[ExitStack], None], scheduler: Scheduler) -> Ending:
    """Play a take, undo all that it has put on the stack, and say how it ended."""
    try:
        with ExitStack() as cleanup:
            play(cleanup)
    except Stop as stop:
        return Ending(stop.kind, scheduler.now_ns, stop.detail)
    except KeyboardInterrupt:
        return Ending("interrupted", scheduler.now_ns, "The run was interrupted.")
    return Ending("completed", scheduler.now_ns)


def unreachable(reason: str) -> Stop:
    return Stop("unreachable", f"Lockstep cannot run this DUT: {reason}. Use --realtime.")
