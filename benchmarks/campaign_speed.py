"""A campaign on two cores against one, and the coordinator's memory at two sizes.

In lockstep the rig and its DUT take turns, so one run keeps one core busy and two cores hold two runs. Each campaign
is confined to its cores, so that the one-core figure does not borrow the other core for its DUT.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import show, size

SEEDS = size(200, 1)
SCENARIO = """
duration = 20
trajectory = { kind = "circle", radius = 50, speed = 2 }
devices.gps.model = "em-411"
dut.command = "{python} -IS follow.py {gps}"
checks = [{ kind = "position", rms = 50 }]
"""
DUT = """
import sys
for line in open(sys.argv[1]):
    f = line.split(",")
    if f[0] == "$GPGGA":
        lat, lon = float(f[2][:2]) + float(f[2][2:]) / 60, float(f[4][:3]) + float(f[4][3:]) / 60
        print(f'{{"lat": {lat}, "lon": {lon}, "sigma_north": 2, "sigma_east": 2}}')
"""
# The peak of this process alone: getrusage would count its workers, or the process that started it.
COORDINATOR = """
import atexit, os, sys
from hil.cli.main import main
os.sched_setaffinity(0, map(int, sys.argv.pop().split()))
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
main()
"""


def _campaign(folder: Path, seeds: int, cores: list[int]) -> tuple[float, float]:
    """Its wall time in s, and the coordinator's peak memory in MB."""
    arguments = ["campaign", "trip.toml", "--seeds", str(seeds), "--out", f"{seeds}-on-{len(cores)}"]
    command = [sys.executable, "-c", COORDINATOR, *arguments, " ".join(map(str, cores))]
    began = time.perf_counter()
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True, timeout=1200)
    return time.perf_counter() - began, int(done.stdout.split()[-1]) / 1024


def measure() -> list[tuple[str, str]]:
    cores = sorted(os.sched_getaffinity(0))[:2]
    if len(cores) < 2:
        return [("campaign on two cores against one", "not measured: this machine has one core")]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "trip.toml").write_text(SCENARIO)
        (folder / "follow.py").write_text(DUT)
        one_s, _ = _campaign(folder, SEEDS, cores[:1])
        two_s, large_mb = _campaign(folder, SEEDS, cores)
        speed = f"{one_s / two_s:.2f} times ({two_s:.1f} s, {one_s:.1f} s)"
        figures = [(f"{SEEDS} seeds on two cores against one", speed)]
        if few := SEEDS // 10:
            memory = f"{_campaign(folder, few, cores)[1]:.1f} MB, {large_mb:.1f} MB"
            figures.append((f"coordinator's peak memory at {few} and {SEEDS} runs", memory))
    return figures


if __name__ == "__main__":
    show(measure())
