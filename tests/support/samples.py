"""Ten good frames of each protocol."""

from hil.wire import dvl, gx1, marvelmind, nmea, sirf

GGA = b"$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\r\n"

SAMPLES = {
    "nmea": [GGA, nmea.sentence("GPZDA,123519,04,07,2026,,")] * 5,
    "sirf": [sirf.framed(b"\x32" + bytes(range(n, n + 40))) for n in range(10)],
    "marvelmind": [marvelmind.encode(0x11, {"time_s": n, "position_m": [-0.002, n, 1]}) for n in range(10)],
    "dvl-a50": [dvl.sealed(b"wru,%d,0.070,1.10,-40,-95" % n) for n in range(10)],
    "3dm-gx1": [gx1.pack(gx1.REPLIES[0x03], [700, -9, 1200, 5, -7, -4681, 3, 2, -1, n]) for n in range(10)],
}
