"""The checks for a scenario that has none: what any sound filter on these devices meets."""

from typing import Any

from hil.checks.check import Check
from hil.recording.recording import Recording

# Horizontal RMS, m. For the GPS it is the datasheet's figure.
_POSITION_RMS_BY_ROLE = {"gps": 10.0, "beacons": 1.0}
_COLD_START_S = 60.0
_RECOVERY_S = 10.0


def default_checks(recording: Recording) -> list[Check]:
    header, estimates = recording.header, recording.estimates
    roles = {device.role for device in header.devices.values() if device.connected}
    aided_rms = [limit for role, limit in _POSITION_RMS_BY_ROLE.items() if role in roles]
    calm = {"outside_dropouts": True}
    tables: list[dict[str, Any]] = [
        {"kind": "startup", "max": min(_COLD_START_S, 0.75 * header.duration)},
        {"kind": "rate", "max_gap": 3.0, **calm},
    ]
    if aided_rms:
        tables.append({"kind": "position", "rms": max(aided_rms), "max": 3 * max(aided_rms), **calm})
        dropouts = [fault for fault in header.faults if fault.is_dropout]
        if returning := [fault for fault in dropouts if fault.until + _RECOVERY_S < header.duration]:
            endless = [fault.at for fault in dropouts if fault not in returning]
            until = {"to": min(endless)} if endless and min(endless) > 0 else {}
            tables.append({"kind": "dropout", "recovery": _RECOVERY_S, "recovered": 2 * max(aided_rms), **until})
        if estimates.usable("sigma_north", "sigma_east").any() or estimates.usable("position_cov.0").any():
            tables.append({"kind": "consistency"})
    if estimates.usable("vn", "ve").any() and (aided_rms or "dvl" in roles):
        tables.append({"kind": "velocity", "rms": 2.0, **calm})
    if "imu" in roles and estimates.usable("roll_deg", "pitch_deg").any():
        tables.append({"kind": "tilt", "rms_deg": 5.0, **calm})
    if "imu" in roles and estimates.usable("yaw_deg").any():
        tables.append({"kind": "heading", "rms_deg": 15.0, **calm})
    if any(device.connected and device.can_be_forged for device in header.devices.values()):
        tables.append({"kind": "checksum"})
    return [Check.from_table(table) for table in tables]
