"""The hedgehog's own time."""

from typing import Any


class Clock:
    """Nanoseconds since wake-up, as the device counts them. Times may be numbers or arrays."""

    def __init__(self) -> None:
        self.woke_ns = 0
        self._pace = 1.0
        self._since_ns = 0
        self._uptime_then_ns = 0.0

    def wake(self, now_ns: int) -> None:
        self.woke_ns = self._since_ns = now_ns
        self._uptime_then_ns = 0.0

    def set_error(self, now_ns: int, ratio: float) -> None:
        self._uptime_then_ns, self._since_ns = self.uptime_ns(now_ns), now_ns
        self._pace = 1 + ratio

    def uptime_ns(self, t_ns: Any) -> Any:
        return self._uptime_then_ns + (t_ns - self._since_ns) * self._pace

    def scenario_ns(self, uptime_ns: Any) -> Any:
        return self._since_ns + (uptime_ns - self._uptime_then_ns) / self._pace
