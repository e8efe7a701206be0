"""Makes the golden recording of the present format, and the verdict that it is to keep: `python recordings/make.py`.

Run it once, when the format gets a new number. The recordings of earlier formats stay as they are.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import hil
from hil.recording.file import FORMAT

DUT = """
import json, sys, pynmea2
for line in open(sys.argv[1], errors="replace"):
    try:
        fix = pynmea2.parse(line, check=True)
    except pynmea2.ParseError:
        continue
    if isinstance(fix, pynmea2.GGA) and fix.is_valid:
        print(json.dumps({"lat": fix.latitude, "lon": fix.longitude}))
"""
SCENARIO = {
    "description": "A program that repeats a GPS receiver's fixes, with one limit that it must miss",
    "duration": 30,
    "trajectory": {"kind": "waypoints", "points": [[0, 0, 0, 0], [30, 30, 0, 0]]},
    "devices": {"gps": {"model": "em-411"}},
    "dut": {"command": ["{python}", "-c", DUT, "{gps}"]},
    "faults": [{"kind": "no-fix", "device": "gps", "at": 20, "duration": 4}],
    "checks": [
        {"kind": "startup", "max": 2},
        {"kind": "rate", "max_gap": 2},
        {"kind": "position", "rms": 10, "max": 30},
        {"kind": "dropout", "recovery": 3, "recovered": 15},
        {"kind": "checksum", "from": 2, "to": 18},
    ],
}


def main() -> None:
    path = Path(__file__).with_name(f"format-{FORMAT}.mcap")
    if path.exists():
        sys.exit(f"{path.name} exists, and is to stay as it is")
    with tempfile.TemporaryDirectory() as folder:
        run = hil.run(SCENARIO, out=folder)
        shutil.copyfile(Path(folder) / "recording.mcap", path)
    expected = {
        "verdict": run.verdict,
        "estimates": len(run.estimates),
        "takes": sorted(run.recording.takes),
        "fired": len(run.recording.firing_times(0)),
        "verdicts": {finding.name: finding.verdict for finding in run.checks},
        "values": {finding.name: finding.value for finding in run.checks if finding.family in ("timing", "accuracy")},
    }
    path.with_suffix(".json").write_text(json.dumps(expected, indent=2) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
