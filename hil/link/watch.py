"""The clock of a loop that reads ports without waiting, and knows how late it is."""

import select
import time
from collections.abc import Sequence

_TURN_S = 0.001
_LONGEST_SLEEP_S = 0.004


class Watch:
    """Its time starts at 0."""

    def __init__(self) -> None:
        self._origin_ns = time.monotonic_ns()
        self._turn_ns = 0

    def now_ns(self) -> int:
        return time.monotonic_ns() - self._origin_ns

    def wait(self, descriptors: Sequence[int | None]) -> None:
        """Until one may have bytes. Turns are a millisecond apart at least, so that bytes are not stored one by one."""
        time.sleep(max(0.0, _TURN_S - (self.now_ns() - self._turn_ns) / 1e9))
        known = [each for each in descriptors if each is not None]
        select.select(known, [], [], _LONGEST_SLEEP_S if len(known) == len(descriptors) else 0)

    def stamp(self) -> tuple[int, int]:
        """Call it after reading. The time, and by how much this turn was longer than it should be, ns."""
        before_ns, self._turn_ns = self._turn_ns, self.now_ns()
        return self._turn_ns, max(0, self._turn_ns - before_ns - round((_TURN_S + _LONGEST_SLEEP_S) * 1e9))
