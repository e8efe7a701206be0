"""Each defect and the built-in scenario that catches it. `python -m tests.gallery.table` prints the docs' table."""

import re
import sys
from typing import NamedTuple

import hil
from tests.gallery.programs import command
from tests.support.docs import ROOT

PAGE = ROOT / "docs" / "checks.md"
_TABLE = re.compile(r"(?<=<!-- gallery -->\n).*?(?=<!-- end -->)", re.DOTALL)

DRIVERS = {
    "gps-only": ("gps",),
    "southwest": ("gps",),
    "tight-turns": ("gps",),
    "under-bridge": ("gps",),
    "line-noise": ("imu", "gps"),
    "reboot": ("imu", "gps"),
    "rollover": ("imu", "gps"),
    "indoor": ("beacons",),
    "dvl-survey": ("imu", "dvl"),
}
"""Of the filter that each scenario is run on."""


class Exhibit(NamedTuple):
    defect: str
    mistake: str
    scenario: str
    finding: str
    """The failure that points to the defect."""


EXHIBITS = [
    Exhibit("nmea-no-checksum", "No checksum test on NMEA", "gps-only", "checksum.corrupt"),
    Exhibit("gx1-no-checksum", "No checksum test on 3DM-GX1 records", "line-noise", "checksum.corrupt"),
    Exhibit(
        "marvelmind-no-checksum", "No CRC test on Marvelmind, behind an outlier gate", "indoor", "checksum.corrupt"
    ),
    Exhibit("dvl-no-checksum", "No CRC test on DVL reports", "dvl-survey", "checksum.corrupt"),
    Exhibit("no-resync", "Never finds its step again after a lost byte", "line-noise", "tilt.rms_deg"),
    Exhibit("empty-fix-as-zero", "Reads an empty fix as 0, 0", "gps-only", "dropout.max_error"),
    Exhibit("status-v-trusted", "Trusts a position with status `V`", "under-bridge", "dropout.coasting"),
    Exhibit("lost-lock-trusted", "Trusts a DVL that has lost the bottom", "dvl-survey", "velocity.max"),
    Exhibit("knots-as-m-s", "Takes knots as m/s", "southwest", "velocity.rms"),
    Exhibit("south-west-positive", "Reads south and west as positive", "southwest", "position.rms"),
    Exhibit("flat-longitude", "Takes a degree east to be as long as one north", "southwest", "position.rms"),
    Exhibit("x-as-north", "Takes the beacon map's X for north", "indoor", "position.rms"),
    Exhibit("tick-rollover", "Takes all records after the tick count wraps for old ones", "rollover", "tilt.rms_deg"),
    Exhibit("midnight", "Takes fixes after midnight for a day old", "rollover", "position.max"),
    Exhibit("frozen-in-dropout", "Freezes its output in a dropout", "under-bridge", "dropout.max_error"),
    Exhibit("silent-in-dropout", "Stops reporting in a dropout", "under-bridge", "dropout.max_gap"),
    Exhibit("nan-in-dropout", "Reports NaN in a dropout", "under-bridge", "dut.finite"),
    Exhibit(
        "sigma-never-grows", "Is as sure of itself without fixes as with them", "under-bridge", "dropout.sigma_growth"
    ),
    Exhibit("overconfident", "States a tenth of its real uncertainty", "tight-turns", "consistency.nees"),
    Exhibit("late", "Is half a second late", "tight-turns", "lag.max"),
    Exhibit("dead-after-reboot", "Never restarts the IMU's stream after a reboot", "reboot", "tilt.rms_deg"),
]


def run(scenario, defect=None, **options):
    return hil.run(scenario, dut=command(*DRIVERS[scenario], defect=defect), **options)


def row(exhibit, done):
    failure = next(each for each in done.failures if each.name == exhibit.finding)
    words = f"`{failure.name}`" + (f" on {failure.device}" if failure.device else "")
    others = ", ".join(dict.fromkeys(f"`{each.name}`" for each in done.failures if each.name != exhibit.finding))
    return f"| {exhibit.mistake} | `{exhibit.scenario}` | {words} | {others} |\n"


def documented_rows():
    return _TABLE.search(PAGE.read_text(encoding="utf-8"))[0].splitlines(keepends=True)[2:]


if __name__ == "__main__":
    print("| defect | scenario | fails | and also |\n| --- | --- | --- | --- |")
    for exhibit in EXHIBITS:
        if exhibit.defect in sys.argv[1:] or not sys.argv[1:]:
            print(row(exhibit, run(exhibit.scenario, exhibit.defect)), end="")
