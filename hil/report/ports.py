"""What a decoder makes of the bytes that one port carried."""

from dataclasses import dataclass

import numpy as np

from hil.nav.earth import Array
from hil.recording.recording import Recording
from hil.wire.detect import DECODERS, GpsDecoder, detect
from hil.wire.framing import Frame

_SAMPLE_BYTES = 2048
_BLOCK_BYTES = 65_536


@dataclass(frozen=True)
class Traffic:
    good_t: Array
    damage: list[tuple[float, str]]
    command_t: Array


def traffic_of(recording: Recording, device: str) -> Traffic:
    take = recording.main
    sent = take.stream(f"port/{device}/sent")
    data, arrivals = bytes(sent.data), np.array(sent.times_ns) / 1e9
    command_t = np.array(take.stream(f"port/{device}/received").times_ns) / 1e9
    # A fault may have garbled the start.
    samples = (data[start : start + _SAMPLE_BYTES] for start in (0, len(data) // 2, max(len(data) - _SAMPLE_BYTES, 0)))
    protocol = next(filter(None, map(detect, samples)), None)
    if protocol is None:
        if _is_garbled(recording, device):
            return Traffic(np.empty(0), [(t, "no frame of any known protocol") for t in arrivals], command_t)
        return Traffic(arrivals, [], command_t)

    decoder = GpsDecoder(checksums_optional=True) if protocol in ("nmea", "sirf") else DECODERS[protocol]()
    last_bytes, damage = [], []
    for start in range(0, len(data) + 1, _BLOCK_BYTES):
        found = decoder.feed(data[start : start + _BLOCK_BYTES])
        for item in found + (decoder.finish() if start + _BLOCK_BYTES > len(data) else []):
            if isinstance(item, Frame):
                last_bytes.append(item.offset + len(item.raw) - 1)
            else:
                damage.append((item.offset, f"{item.length} bytes: {item.reason}"))
    ends = np.array(sent.ends)
    good_t, damage_t = (
        arrivals[np.searchsorted(ends, at, side="right")] for at in (last_bytes, [at for at, _ in damage])
    )
    return Traffic(good_t, [(t, reason) for t, (_, reason) in zip(damage_t, damage, strict=True)], command_t)


def _is_garbled(recording: Recording, device: str) -> bool:
    """Otherwise it is a user's own device, whose protocol the rig cannot read."""
    return any(note.kind == "wrong-baud" and note.details.get("device") == device for note in recording.main.notes)
