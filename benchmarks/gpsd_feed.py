"""gpsd fed by the rig, beside gpsd fed the same sentences by gpsfake, its own test tool. Times are wall time."""

import json
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import show, size
from hil import Run, run

DURATION_S = size(3600, 20)
START = pd.Timestamp("2026-06-01T12:00Z")


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def through_the_rig() -> Run:
    port = free_port()
    return run(
        {
            "duration": DURATION_S,
            "start": START.to_pydatetime(),
            "trajectory": {"kind": "circle", "radius": 80, "speed": 2},
            "devices": {"gps": {"model": "em-411"}},
            "dut": {
                "command": f"gpsd -N -n -b -S {port} {{gps}}",
                "port": f"socket://127.0.0.1:{port}",
                "format": "gpsd",
            },
            "checks": [{"kind": "position", "rms": 6}],
        }
    )


def through_gpsfake(log: Path) -> pd.DataFrame:
    """Once through the log, with no pause between sentences."""
    command = ["gpsfake", "--singleshot", "--pipe", "--quiet", "--port", str(free_port()), str(log)]
    output = subprocess.run(command, capture_output=True, check=True, timeout=600).stdout
    return pd.DataFrame([json.loads(line) for line in output.splitlines() if line.startswith(b'{"class":"TPV"')])


def last_of_each_time(reports: pd.DataFrame, time_key: str) -> pd.DataFrame:
    return reports.dropna(subset=time_key).drop_duplicates(time_key, keep="last").set_index(time_key)


def measure() -> list[tuple[str, str]]:
    began = time.perf_counter()
    done = through_the_rig()
    rig_s = time.perf_counter() - began
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "gps.nmea"
        log.write_bytes(done.recording.takes["main"].stream("port/gps/sent").data)
        began = time.perf_counter()
        reports = through_gpsfake(log)
        gpsfake_s = time.perf_counter() - began

    ours, theirs = last_of_each_time(done.estimates, "dut.time"), last_of_each_time(reports, "time")
    both = ours.index.intersection(theirs.index)
    same = np.isclose(ours.loc[both, ["lat", "lon"]], theirs.loc[both, ["lat", "lon"]], rtol=0, atol=1e-9).all(axis=1)
    age_s = ours.t.to_numpy() - (pd.to_datetime(ours.index) - START).total_seconds().to_numpy()
    return [
        (f"gpsd's fixes from {DURATION_S} cycles, fed by the rig / by gpsfake", f"{len(ours)} / {len(theirs)}"),
        ("of those in both, with the same position", f"{same.sum()} of {len(both)}"),
        ("times real time, the rig in lockstep with its verdict", f"{DURATION_S / rig_s:.0f}"),
        ("times real time, gpsfake with no pauses", f"{DURATION_S / gpsfake_s:.0f}"),
        ("age of gpsd's fixes in the rig, median / 95 %", f"{np.median(age_s):.2f} / {np.percentile(age_s, 95):.2f} s"),
    ]


if __name__ == "__main__":
    show(measure())
