"""How any part of the live side ends a take early."""

from typing import Literal

Kind = Literal["crashed", "exited", "hung", "flooded", "unreachable", "port-lost"]


class Stop(Exception):
    """Becomes the take's Ending, at the scenario time that has been reached."""

    def __init__(self, kind: Kind, detail: str) -> None:
        super().__init__(detail)
        self.kind = kind
        self.detail = detail


def unreachable(reason: str) -> Stop:
    return Stop("unreachable", f"Lockstep cannot run this DUT: {reason}. Use --realtime.")
