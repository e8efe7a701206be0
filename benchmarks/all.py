"""`make bench`: every speed figure from one run. Name some of the benchmarks to run only those."""

import subprocess
import sys
from pathlib import Path

BENCHMARKS = (
    "rig_cost",
    "whole_run",
    "gpsd_feed",
    "lateness",
    "stall",
    "codecs_speed",
    "monte_carlo",
    "campaign_speed",
)

if __name__ == "__main__":
    for name in sys.argv[1:] or BENCHMARKS:
        # Each in a process of its own, so that one's memory does not count towards the next.
        subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=True, timeout=1800)
