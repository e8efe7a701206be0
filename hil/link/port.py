"""The rig's end of whatever carries a device's bytes to the DUT."""

from typing import Protocol


class Port(Protocol):
    """No method may wait for the DUT."""

    def fileno(self) -> int | None:
        """A descriptor that is readable when `read` has bytes. With None, `read` is tried on every turn."""

    def read(self, limit: int) -> bytes:
        """What the DUT has written, if anything."""

    def write(self, data: bytes) -> int:
        """How many of the bytes found room. Called only while `is_open`."""

    def flush(self) -> None:
        """Wait for the system to pass on what was written, so that the wait counts as the rig's lateness."""

    def is_open(self) -> bool:
        """Whether anything is listening. A port that cannot tell says True."""

    def host_baud(self) -> int | None:
        """The rate that the DUT has set. None on a real line, which garbles a wrong one by itself."""

    def unread(self) -> int:
        """Bytes that wait for the DUT to read them; 0 if that cannot be known."""

    def plug(self, present: bool) -> None:
        """Vanish, or return under the same name."""
