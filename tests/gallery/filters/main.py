"""A small navigator that can be given one defect: `main.py [defect=NAME] [origin=LAT,LON] DRIVER=PORT...`.

It runs a driver on each port, and prints their estimates as one, ten times a second.
"""

import json
import os
import select
import sys
import time
from contextlib import suppress

from dvl import Dvl
from gps import Nmea, Sirf
from gx1 import Gx1
from marvelmind import Marvelmind

DRIVERS = {"imu": Gx1, "gps": Nmea, "sirf": Sirf, "beacons": Marvelmind, "dvl": Dvl}
PERIOD_S = 0.1


class Port:
    """Opens again after an unplugging."""

    def __init__(self, path):
        self.path, self.descriptor = path, None

    def fileno(self):
        return self.descriptor

    def is_open(self):
        if self.descriptor is None:
            with suppress(OSError):
                self.descriptor = os.open(self.path, os.O_RDWR | os.O_NOCTTY)
        return self.descriptor is not None

    def read(self):
        with suppress(OSError):
            if data := os.read(self.descriptor, 4096):
                return data
        os.close(self.descriptor)
        self.descriptor = None
        return b""

    def write(self, data):
        with suppress(OSError):
            if self.is_open():
                os.write(self.descriptor, data)


def main(defect="", origin="0,0", **paths):
    settings = {"defect": defect, "origin": [float(each) for each in origin.split(",")]}
    ports = {name: Port(path) for name, path in paths.items()}
    drivers = {port: DRIVERS[name](port, **settings) for name, port in ports.items()}
    due, backlog = time.monotonic(), []
    while True:
        ready, _, _ = select.select(
            [port for port in drivers if port.is_open()], [], [], max(due - time.monotonic(), 0)
        )
        now = time.monotonic()
        for port in ready:
            drivers[port].feed(port.read(), now)
        if now < due:
            continue
        due = max(due + PERIOD_S, now)
        estimate = {}
        for driver in drivers.values():
            driver.add_to(estimate, now)
        backlog.append(estimate)
        if len(backlog) > (5 if defect == "late" else 0):
            print(json.dumps(backlog.pop(0) or {"status": "initialising"}), flush=True)


if __name__ == "__main__":
    main(**dict(argument.split("=", 1) for argument in sys.argv[1:]))
