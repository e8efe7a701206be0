"""Keeping a small virtual machine's cores awake while lockstep runs.

The rig, the kernel's pty worker and the DUT take turns, so cores halt and wake several times a frame. On a busy host
each wake-up waits for the hypervisor, and a run takes up to three times as long. A thread of the lowest priority on
each core prevents the halt, and gives way to any other work.
"""

import ctypes
import os
import time
from collections.abc import Sequence
from pathlib import Path

from hil.clock.library import find_library

_MOST_CORES = 4  # beyond this it would burn far more than it saves
_TICKS_TO_JUDGE = 30
_REMEMBER_S = 20.0
_IDLE, _STEAL = 3, 7  # columns of /proc/stat
_LEAST_IDLE, _LEAST_STEAL = 0.2, 0.05


def wakes_slowly(ticks: Sequence[int]) -> bool:
    """Whether the hypervisor holds cores back although the machine has time to spare."""
    return ticks[_STEAL] > _LEAST_STEAL * sum(ticks) and ticks[_IDLE] > _LEAST_IDLE * sum(ticks)


class CoreKeeper:
    _known_slow_until = 0.0
    """So that a run's short extra takes need not each find it out again."""

    def __init__(self) -> None:
        self._library: ctypes.CDLL | None = None
        self._ticks = _machine_ticks() if _may_burn_idle_time() else None
        if self._ticks and time.monotonic() < CoreKeeper._known_slow_until:
            self.keep_awake()

    def keep_awake(self) -> None:
        self._ticks, self._library = None, ctypes.CDLL(str(find_library()))
        for core in os.sched_getaffinity(0):
            self._library.navhil_keep_awake(core)

    def look(self) -> None:
        if self._ticks is None:
            return
        now = _machine_ticks()
        gained = [after - before for after, before in zip(now, self._ticks, strict=True)]
        if sum(gained) < _TICKS_TO_JUDGE:
            return
        self._ticks = now
        if wakes_slowly(gained):
            CoreKeeper._known_slow_until = time.monotonic() + _REMEMBER_S
            self.keep_awake()

    def close(self) -> None:
        if self._library:
            self._library.navhil_let_sleep()


def _may_burn_idle_time() -> bool:
    """Not under a container's CPU quota, which spinning would use up."""
    quotas = [Path("/sys/fs/cgroup", name) for name in ("cpu.max", "cpu/cpu.cfs_quota_us")]
    try:
        unlimited = all(path.read_text().startswith(("max", "-1")) for path in quotas if path.exists())
        _machine_ticks()
    except OSError:
        return False
    return unlimited and (os.cpu_count() or 1) <= _MOST_CORES and os.environ.get("NAVHIL_KEEP_AWAKE") != "0"


def _machine_ticks() -> list[int]:
    with Path("/proc/stat").open() as stat:
        return [int(word) for word in stat.readline().split()[1:9]]
