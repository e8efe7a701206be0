"""How often a DUT that stalls for 200 ms is failed in real time, and how often one that does not is."""

import sys
from collections import Counter

import hil
from benchmarks.harness import show, size

RUNS = size(8, 1)
SCENARIO = {
    "duration": 1.5,
    "trajectory": {"kind": "still"},
    "devices": {"imu": {"model": "3dm-gx1", "continuous": 0x31, "delivery": "frames"}},
    "checks": [{"kind": "rate", "max_gap": 0.1}],
}
DUT = """
import itertools, os, sys, time
port = os.open(sys.argv[1], os.O_RDONLY)
for count in itertools.count():
    os.read(port, 4096)
    print('{"north": 0, "east": 0}')
    if count == 40:
        time.sleep(float(sys.argv[2]))
"""


def measure() -> list[tuple[str, str]]:
    figures = []
    for stall_s in (0.2, 0):
        command = [sys.executable, "-c", DUT, "{imu}", str(stall_s)]
        verdicts = Counter(hil.run(SCENARIO, dut=command, realtime=True).verdict for _ in range(RUNS))
        figures.append((f"a stall of {stall_s} s against max_gap = 0.1", f"{dict(verdicts)} of {RUNS}"))
    return figures


if __name__ == "__main__":
    show(measure())
