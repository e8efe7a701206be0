"""Roll and pitch from a 3DM-GX1: its gyros, pulled towards the angles that it states."""

import math
import struct

RECORD = struct.Struct(">B9hHH")
HEADER = 0x31
STREAM = bytes([0x10, 0x00, HEADER])
TICK_S, ANGLE_DEG, RATE_DEG_S = 0.0065536, 360 / 65536, math.degrees(8500 / 32768000)
QUIET_S, PULL_PER_S = 0.3, 2.0


class Gx1:
    def __init__(self, port, defect, **_):
        self.port, self.defect = port, defect
        self.buffer, self.in_step = b"", False
        self.heard_at, self.ticks, self.angles_deg, self.yaw_deg = -math.inf, None, None, None

    def feed(self, data, now):
        self.heard_at = now
        self.buffer += data
        while len(self.buffer) >= RECORD.size:
            header, *words, checksum = RECORD.unpack_from(self.buffer)
            sound = (header + sum(words)) % 65536 == checksum
            if self.defect == "gx1-no-checksum" and self.in_step:
                sound = True
            if header == HEADER and sound:
                self.use(words)
                self.buffer, self.in_step = self.buffer[RECORD.size :], True
            elif self.defect == "no-resync" and self.in_step:
                self.buffer = self.buffer[RECORD.size :]
            else:
                self.buffer, self.in_step = self.buffer[1:], False

    def use(self, words):
        stated_deg, ticks = [word * ANGLE_DEG for word in words[:2]], words[9]
        if self.ticks is None:
            self.angles_deg = stated_deg
        else:
            step = (ticks - self.ticks + 32768) % 65536 - 32768
            if self.defect == "tick-rollover":
                step = ticks - self.ticks
            if step <= 0:  # a repeat, or out of order
                return
            step_s = min(step * TICK_S, 0.1)
            self.angles_deg = [
                angle + (rate * RATE_DEG_S + PULL_PER_S * (stated - angle)) * step_s
                for angle, rate, stated in zip(self.angles_deg, words[6:8], stated_deg, strict=True)
            ]
        self.ticks, self.yaw_deg = ticks, words[2] * ANGLE_DEG

    def add_to(self, estimate, now):
        gone_quiet = now - self.heard_at > QUIET_S
        if self.defect == "dead-after-reboot":
            gone_quiet = gone_quiet and self.angles_deg is None
        if gone_quiet:  # after a power cut it is polled again, and counts from zero
            self.port.write(STREAM)
            self.heard_at, self.buffer, self.in_step, self.ticks = now, b"", False, None
        if self.angles_deg:
            estimate.update(roll_deg=self.angles_deg[0], pitch_deg=self.angles_deg[1], magnetic_yaw_deg=self.yaw_deg)
