"""What the live side of a run reports. A recording holds the main take, and the short ones that checks ask for."""

from dataclasses import dataclass
from typing import Any, Literal, Protocol


@dataclass(frozen=True)
class Ending:
    """Why a take stopped."""

    kind: Literal["completed", "crashed", "exited", "hung", "flooded", "unreachable", "port-lost", "interrupted"]
    """crashed, exited (early, with status 0), hung and flooded fail the DUT. The last three leave it unjudged."""
    t_ns: int
    detail: str = ""
    """A sentence for the user, with advice where there is some."""


class TakeRecorder(Protocol):
    """Times are scenario nanoseconds. Each call is cheap enough to make for every frame."""

    def sent(self, device: str, t_ns: int, data: bytes) -> None:
        """A burst as the DUT's port got it, at the time when its last byte was due."""

    def received(self, device: str, t_ns: int, data: bytes) -> None:
        """Bytes that the DUT wrote to a device."""

    def output(self, t_ns: int, data: bytes) -> None:
        """Bytes of the DUT's estimate stream, in any chunking. They are parsed when the recording is read."""

    def log(self, t_ns: int, data: bytes) -> None:
        """Bytes of the DUT's stderr, and of its stdout if estimates come from a port."""

    def cpu(self, t_ns: int, used_ns: int) -> None:
        """CPU time that the DUT's processes used since the last call; in lockstep, on the events of t_ns."""

    def delay(self, t_ns: int, rig_late_ns: int, dut_waited_ns: int) -> None:
        """Real time only: how late the rig was when it ran at t_ns, and how long the DUT has waited for a core
        since the last call."""

    def note(self, t_ns: int, kind: str, text: str, **details: Any) -> None:
        """Something that explains a verdict, such as "wrong-baud" or "overrun". The user is shown `text`."""
