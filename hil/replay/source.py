"""What there is to replay: each port's frames with their times, from a run, a capture or a plain log."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from hil.capture.tape import Piece
from hil.recording.header import FaultFacts
from hil.recording.take import Chunks
from hil.recording.track import Track

MODELS = {"nmea": "em-411", "sirf": "em-411", "3dm-gx1": "3dm-gx1", "marvelmind": "marvelmind", "dvl-a50": "dvl-a50"}
"""The emulator that knows the frames of each protocol."""


@dataclass
class Tape:
    """One device."""

    pieces: list[Piece]
    baud: int | None
    """None on USB."""
    table: dict[str, Any]
    """What is known of its settings, in a scenario's keys. `model` is empty if nothing is."""
    is_surveyed: bool = False
    """The table is that of a run, so what it says of the installation is true."""
    commands: Chunks = field(default_factory=Chunks)
    """What its host wrote."""


@dataclass
class Source:
    tapes: dict[str, Tape]
    duration_s: float
    start: datetime | None
    """The date and time at t = 0, if it is known."""
    origin: tuple[float, float, float] | None = None
    truth: Track | None = None
    faults: list[tuple[FaultFacts, list[float]]] = field(default_factory=list)
    """Those that are already in the bytes, with the times at which they acted."""
    scenario: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def first_fix(self) -> tuple[float, float, float] | None:
        fixes = [piece.fields for tape in self.tapes.values() for piece in tape.pieces if "lat" in piece.fields]
        fix = next((fix for fix in fixes if "height" in fix), fixes[0] if fixes else None)
        return (fix["lat"], fix["lon"], fix.get("height", 0.0)) if fix else None
