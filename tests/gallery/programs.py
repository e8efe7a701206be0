"""How to start the gallery's filters.

    from tests.gallery.programs import command

    hil.run("rollover", dut=command("imu", "gps", defect="tick-rollover"))
    hil.run("line-noise", dut=command("imu", "gps", defect="no-resync"))
    hil.run("line-noise", dut=command("imu", "gps"))  # their sound twin

`imu` (a 3DM-GX1, polled at power-on) gives roll and pitch, `gps` (an EM-411) position, velocity, sigmas and status,
`beacons` position and status, `dvl` velocity. Any of them can be given alone. Estimates come at 10 Hz whatever the
devices do, so an IMU defect shows as a frozen attitude: it takes a trajectory that rocks, and a `tilt` check.
"""

import sys
from pathlib import Path

MAIN = Path(__file__).parent / "filters" / "main.py"


def command(*drivers, defect=None):
    """Each driver reads the device of its own name, and `sirf` the one called gps."""
    ports = [f"{name}={{{'gps' if name == 'sirf' else name}}}" for name in drivers]
    options = ["origin={origin.lat},{origin.lon}", *([f"defect={defect}"] if defect else [])]
    return [sys.executable, "-S", str(MAIN), *options, *ports]
