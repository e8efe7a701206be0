import itertools
import os
from pathlib import Path

import pytest

from hil.clock import awake
from tests.support.command import wait_until


def idle_threads():
    def is_idle(tid):
        try:
            return os.sched_getscheduler(tid) == os.SCHED_IDLE
        except ProcessLookupError:
            return False

    return sum(is_idle(int(task.name)) for task in Path("/proc/self/task").iterdir())


@pytest.mark.parametrize(
    ("busy", "idle", "steal", "expected"), [(40, 40, 20, True), (50, 50, 0, False), (80, 0, 20, False)]
)
def test_only_a_machine_that_is_held_back_while_it_has_time_to_spare_is_kept_awake(busy, idle, steal, expected):
    assert awake.wakes_slowly([busy, 0, 0, idle, 0, 0, 0, steal]) is expected


def test_each_core_gets_a_thread_of_the_lowest_priority_until_the_take_ends(monkeypatch):
    looks = itertools.count()
    monkeypatch.setattr(awake, "_may_burn_idle_time", lambda: True)
    monkeypatch.setattr(
        awake, "_machine_ticks", lambda: [next(looks) * 20 * share for share in (1, 0, 0, 1, 0, 0, 0, 1)]
    )
    monkeypatch.setattr(awake.CoreKeeper, "_known_slow_until", 0.0)
    wait_until(lambda: idle_threads() == 0, "the threads of earlier takes to end")
    keeper = awake.CoreKeeper()
    try:
        keeper.look()
        keeper.look()
        wait_until(lambda: idle_threads() == len(os.sched_getaffinity(0)), "a thread on each core")
    finally:
        keeper.close()
    wait_until(lambda: idle_threads() == 0, "the threads to end")


def test_it_can_be_switched_off(monkeypatch):
    monkeypatch.setenv("NAVHIL_KEEP_AWAKE", "0")
    assert not awake._may_burn_idle_time()
