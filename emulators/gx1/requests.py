"""From the host's bytes to a queue of whole requests."""

from collections import deque
from typing import NamedTuple

from emulators.gx1.settings import Assumptions
from hil.clock.scheduler import NS_PER_S
from hil.wire.gx1_table import COMMANDS, Reply

_DEPTH = 15


class Request(NamedTuple):
    command: int
    reply: Reply | None
    """None if it is to be answered as unknown."""
    free_bytes: bytes = b""
    """Its arguments without the guard bytes."""


class Inbox:
    def __init__(self, assume: Assumptions) -> None:
        self.queue: deque[Request] = deque()
        self._assume = assume
        self._partial = bytearray()
        self._last_ns = 0

    def receive(self, data: bytes, now_ns: int) -> None:
        timeout_s = self._assume.request_timeout
        if timeout_s is not None and now_ns - self._last_ns > timeout_s * NS_PER_S:
            self._partial.clear()
        self._last_ns = now_ns
        for byte in data:
            self._partial.append(byte)
            reply = COMMANDS.get(self._partial[0])
            if reply is None or len(self._partial) > len(reply.arguments):
                request = self._parse(reply)
                self._partial.clear()
                if request and len(self.queue) < _DEPTH:
                    self.queue.append(request)

    def _parse(self, reply: Reply | None) -> Request | None:
        command, *arguments = self._partial
        if reply is None:
            return Request(command, None) if command or self._assume.answer_null else None
        pairs = list(zip(arguments, reply.arguments, strict=True))
        if any(guard not in (None, byte) for byte, guard in pairs):
            return Request(command, None) if self._assume.answer_bad_guard else None
        return Request(command, reply, bytes(byte for byte, guard in pairs if guard is None))
