"""Position from a Marvelmind hedgehog: an alpha-beta filter behind an outlier gate, on north + j east."""

import struct

START, SIZE = b"\xff\x47\x11\x00\x16", 29
NOT_VALID = 0x01
ALPHA, BETA = 0.7, 0.3
GATE_M, LOST_AFTER_S = 0.5, 0.5


def crc16(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return crc


class Marvelmind:
    def __init__(self, _, defect, **__):
        self.defect, self.buffer = defect, b""
        self.fix_at, self.position, self.velocity = None, 0j, 0j

    def feed(self, data, now):
        self.buffer += data
        while (at := self.buffer.find(START)) >= 0 and len(self.buffer) >= at + SIZE:
            frame, self.buffer = self.buffer[at : at + SIZE], self.buffer[at + 1 :]
            if crc16(frame) == 0 or self.defect == "marvelmind-no-checksum":
                x_mm, y_mm, flags, age_ms = struct.unpack_from("<ii4xB3xH", frame, 9)
                north_mm, east_mm = (x_mm, y_mm) if self.defect == "x-as-north" else (y_mm, x_mm)
                if not flags & NOT_VALID:
                    self.use(now - age_ms / 1000, complex(north_mm, east_mm) / 1000)

    def use(self, at, position):
        if self.fix_at is None or at - self.fix_at > LOST_AFTER_S:
            self.fix_at, self.position = at, position
            return
        step_s = max(at - self.fix_at, 0.05)
        predicted = self.position + self.velocity * step_s
        if abs(miss := position - predicted) < GATE_M:
            self.fix_at, self.position = at, predicted + ALPHA * miss
            self.velocity += BETA * miss / step_s

    def add_to(self, estimate, now):
        if self.fix_at is not None:
            position = self.position + self.velocity * (now - self.fix_at)
            status = "coasting" if now - self.fix_at > LOST_AFTER_S else "ok"
            estimate.update(north=position.real, east=position.imag, status=status)
