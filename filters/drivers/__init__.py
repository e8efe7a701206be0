"""Drivers turn one device's bytes into time-stamped measurements. They own no port and read no clock."""

from filters.drivers.driver import Driver
from filters.installation import Setup


def new_driver(role: str, setup: Setup, device_attitude: bool = False) -> Driver:
    """Imports only the codec that the role needs, since start-up time counts."""
    if role == "imu":
        from filters.drivers.gx1 import Gx1Driver

        return Gx1Driver(setup.devices[role], device_attitude)
    if role == "gps":
        from filters.drivers.nmea import NmeaDriver

        return NmeaDriver(setup.devices[role])
    if role == "beacons":
        from filters.drivers.marvelmind import MarvelmindDriver

        return MarvelmindDriver(setup.devices[role], setup.beacons_ned)
    from filters.drivers.dvl import DvlDriver

    return DvlDriver(setup.devices[role])
