"""Velocity from a Water Linked DVL, turned by the compass of the driver named before it, if there is one."""

import cmath
import math
import re
from contextlib import suppress

REPORT = re.compile(rb"(wrz,[^*]*)\*([0-9a-f]{2})\r?$")


def crc8(data):
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ (0x07 if crc & 0x80 else 0)) & 0xFF
    return crc


class Dvl:
    def __init__(self, _, defect, **__):
        self.defect, self.buffer, self.velocity_b = defect, b"", None

    def feed(self, data, _):
        *lines, self.buffer = (self.buffer + data).split(b"\n")
        for found in filter(None, map(REPORT.search, lines)):
            if crc8(found[1]) == int(found[2], 16) or self.defect == "dvl-no-checksum":
                with suppress(ValueError):
                    forward, right, _, lock = found[1].split(b",")[1:5]
                    if lock == b"y" or self.defect == "lost-lock-trusted":
                        self.velocity_b = complex(float(forward), float(right))

    def add_to(self, estimate, _):
        if self.velocity_b is not None:
            velocity = self.velocity_b * cmath.rect(1, math.radians(estimate.get("magnetic_yaw_deg", 0)))
            estimate.update(vn=velocity.real, ve=velocity.imag)
