"""`make bench`: every speed figure from one run. Name some of the benchmarks to run only those."""

import importlib
import sys

BENCHMARKS = ("rig_cost", "whole_run", "gpsd_feed", "lateness", "codecs_speed", "monte_carlo", "campaign_speed")

if __name__ == "__main__":
    for name in sys.argv[1:] or BENCHMARKS:
        for label, figure in importlib.import_module(name).measure():
            print(f"{label}: {figure}", flush=True)
