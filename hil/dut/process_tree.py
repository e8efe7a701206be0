"""Every thread of the DUT as Linux shows it in /proc: whether it sleeps, and what time it has used."""

import os
from pathlib import Path

# Asleep, stopped by a signal, or ended. D is not here: a wait for the disk or a kernel worker ends by itself.
_AT_REST = b"STZ"
_THREAD_COUNT_FIELD = 17  # counted from the state


class _Thread:
    """Its files stay open, because reading one again costs a fraction of opening it."""

    def __init__(self, pid: int, tid: int) -> None:
        self.pid = pid
        self.leads = pid == tid
        self.children = b""
        self.siblings = b""
        self.ran_ns = self.waited_ns = 0
        self.files: list[int] = []
        try:
            for name in ("stat", "schedstat", "children"):
                self.files.append(os.open(f"/proc/{pid}/task/{tid}/{name}", os.O_RDONLY))
        except OSError:
            self.close()
            raise
        self.stat_file, self.schedstat_file, self.children_file = self.files

    def status(self) -> list[bytes]:
        return os.pread(self.stat_file, 512, 0).rpartition(b") ")[2].split(b" ", _THREAD_COUNT_FIELD + 1)

    def close(self) -> None:
        for file in self.files:
            os.close(file)


class ProcessTree:
    """The descendants of the keeper. Where /proc is missing there seem to be none."""

    def __init__(self, keeper_pid: int) -> None:
        self.threads: dict[int, _Thread] = {}
        """By thread id, in the order of their creation."""
        self.ran_ns = 0
        self.waited_ns = 0
        """For a core. Both are sums over all threads, up to the last call of `account` or `is_idle`."""
        self.changed = False
        """Set when processes have come or gone."""
        self._keeper_pid = keeper_pid
        self._adopted = b""
        try:
            self._keeper: _Thread | None = _Thread(keeper_pid, keeper_pid)
        except FileNotFoundError:
            self._keeper = None
        self.scan()

    @property
    def pids(self) -> list[int]:
        return [thread.pid for thread in self.threads.values() if thread.leads]

    def is_idle(self) -> bool:
        """Whether there was a moment during this call at which every thread slept."""
        try:
            if not self._all_rest():
                return False
            self._account()
            # One thread may have woken another that was already seen asleep, but not without running.
            if len(self.threads) > 1 and (not self._all_rest() or self._account()):
                return False
            if self._same_members(asleep=True):
                return self._keeper_is_done()
        except (ProcessLookupError, FileNotFoundError):
            pass
        self.scan()
        return False

    def account(self) -> None:
        """Bring the members and their times up to date."""
        try:
            self._account()
            if self._same_members(asleep=False):
                return
        except (ProcessLookupError, FileNotFoundError):
            pass
        self.scan()

    def scan(self) -> None:
        if not self._keeper:
            return
        found: dict[int, _Thread] = {}
        self._adopted = os.pread(self._keeper.children_file, 65536, 0)
        pids = [int(pid) for pid in self._adopted.split()]
        for pid in pids:
            threads = self._threads_of(pid)
            found |= threads
            pids += [int(child) for thread in threads.values() for child in thread.children.split()]
        for tid, thread in self.threads.items():
            if found.get(tid) is not thread:
                thread.close()
        self.changed |= {thread.pid for thread in found.values()} != set(self.pids)
        # Ids grow with time until they wrap.
        self.threads = {tid: found[tid] for tid in sorted(found, key=lambda tid: (tid < self._keeper_pid, tid))}

    def reads(self) -> tuple[int, int]:
        """How many read calls the living processes have made, and how many bytes these gave."""
        calls = size = 0
        for pid in self.pids:
            try:
                fields = Path(f"/proc/{pid}/io").read_bytes().split()
            except OSError:
                continue
            size += int(fields[1])
            calls += int(fields[5])
        return calls, size

    def close(self) -> None:
        for thread in [*self.threads.values(), *filter(None, [self._keeper])]:
            thread.close()
        self.threads, self._keeper = {}, None

    def _threads_of(self, pid: int) -> dict[int, _Thread]:
        try:
            tids = [int(name) for name in os.listdir(f"/proc/{pid}/task")]  # noqa: PTH208
        except (ProcessLookupError, FileNotFoundError):
            return {}
        threads = {}
        for tid in tids:
            thread = None
            try:
                thread = self.threads.get(tid) or _Thread(pid, tid)
                thread.status()
                thread.children = os.pread(thread.children_file, 65536, 0)
            except (ProcessLookupError, FileNotFoundError):
                if thread and tid not in self.threads:
                    thread.close()
                continue
            threads[tid] = thread
        for thread in threads.values():
            thread.siblings = b"%d" % len(threads)
        return threads

    def _keeper_is_done(self) -> bool:
        """It has work only when a process has ended: to reap it, and to tell the rig if that was the DUT's end."""
        return not (self._keeper and self.changed) or self._keeper.status()[0] in _AT_REST

    def _all_rest(self) -> bool:
        for thread in self.threads.values():
            stat = os.pread(thread.stat_file, 512, 0)
            if stat[stat.rindex(b")") + 2] not in _AT_REST:
                return False
        return True

    def _account(self) -> bool:
        """Whether any thread has run since the last call."""
        before_ns = self.ran_ns
        for thread in self.threads.values():
            ran_ns, waited_ns, _ = map(int, os.pread(thread.schedstat_file, 128, 0).split())
            self.ran_ns += ran_ns - thread.ran_ns
            self.waited_ns += waited_ns - thread.waited_ns
            thread.ran_ns, thread.waited_ns = ran_ns, waited_ns
        return self.ran_ns != before_ns

    def _same_members(self, asleep: bool) -> bool:
        for thread in self.threads.values():
            if os.pread(thread.children_file, 65536, 0) != thread.children:
                return False
            if thread.leads:
                status = thread.status()
                if status[0] == b"Z" and thread.siblings == b"1" and b"%d" % thread.pid in self._adopted.split():
                    return False  # the keeper is about to reap it
                if status[_THREAD_COUNT_FIELD] != thread.siblings or (asleep and status[0] not in _AT_REST):
                    return False
        return not self._keeper or os.pread(self._keeper.children_file, 65536, 0) == self._adopted
