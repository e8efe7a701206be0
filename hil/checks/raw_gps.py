"""The fixes that the DUT was given, decoded from the recorded bytes: the yardstick for its position."""

import numpy as np

from hil.nav.earth import Array
from hil.nav.rotation import euler_to_matrix, rotate
from hil.recording.recording import Recording
from hil.wire.framing import Frame
from hil.wire.nmea import NmeaDecoder

_DAY_S = 86_400
_OLDEST_FIX_S = 5.0


def raw_fixes(recording: Recording) -> tuple[Array, Array]:
    """The time at which each fix of the first GPS holds, and north and east of the body's origin by that fix."""
    header = recording.header
    name = next((name for name, device in header.devices.items() if device.role == "gps"), None)
    if name is None:
        return np.empty(0), np.empty((0, 2))
    start_s = header.start.timestamp() % _DAY_S
    decoder, fixes = NmeaDecoder(), {}
    for t_ns, data in recording.main.stream(f"port/{name}/sent"):
        for frame in decoder.feed(data):
            if isinstance(frame, Frame) and {"lat", "time_of_day_s"} <= frame.fields.keys():
                age_s = (start_s + t_ns / 1e9 - frame.fields["time_of_day_s"]) % _DAY_S
                # A fault may have spoilt the time stamp.
                t = t_ns / 1e9 - (age_s if age_s < _OLDEST_FIX_S else 0)
                fixes[round(t, 3)] = frame.fields["lat"], frame.fields["lon"]
    times = np.array(list(fixes), dtype=float)
    lat, lon = np.array(list(fixes.values())).reshape(-1, 2).T
    truth = recording.truth
    height = truth.plane.to_geodetic(truth.at(times, "north", "east", "down"))[2]
    mat_nb = euler_to_matrix(np.radians(truth.at(times, "roll_deg", "pitch_deg", "yaw_deg")))
    lever_arm_n = rotate(mat_nb, np.array(header.devices[name].lever_arm))
    return times, (truth.plane.to_ned(lat, lon, height) - lever_arm_n)[:, :2]
