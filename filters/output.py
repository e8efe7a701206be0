"""Estimates as lines of text."""

import math
from datetime import UTC, datetime

from filters.estimator import Estimate
from filters.installation import Origin
from hil.nav.earth import TangentPlane

_DEG = 180 / math.pi


def json_line(estimate: Estimate) -> bytes:
    """Formatted by hand, which is four times as fast as the json module."""
    status, geodetic, position_ned, sigma_ned, velocity_n, roll_pitch, yaw = estimate
    line = b'{"status":"%b"' % status.encode()
    if geodetic:
        line += b',"lat":%.9f,"lon":%.9f,"height":%.4f' % geodetic
    if position_ned:
        line += b',"north":%.4f,"east":%.4f,"down":%.4f' % position_ned
    if velocity_n:
        line += b',"vn":%.4f,"ve":%.4f,"vd":%.4f' % velocity_n
    if roll_pitch:
        line += b',"roll_deg":%.3f,"pitch_deg":%.3f' % (roll_pitch[0] * _DEG, roll_pitch[1] * _DEG)
    if yaw is not None:
        line += b',"yaw_deg":%.3f' % (yaw * _DEG)
    if sigma_ned:
        line += b',"sigma_north":%.4g,"sigma_east":%.4g,"sigma_down":%.4g' % sigma_ned
    return line + b"}\n"


class NmeaWriter:
    """GGA, RMC, GST and HDT, for a chart plotter. Coasting is flagged as dead reckoning, as a receiver would."""

    def __init__(self, origin: Origin | None, rate_hz: float) -> None:
        self._plane = origin and TangentPlane(origin.lat, origin.lon, origin.height)
        self._period_s = 1 / rate_hz
        self._slot = -1

    def sentences(self, estimate: Estimate, utc_s: float) -> bytes:
        """Nothing, unless a set is due."""
        from hil.wire import nmea

        slot = int(utc_s // self._period_s)
        if slot == self._slot:
            return b""
        self._slot = slot
        fix = nmea.Fix(datetime.fromtimestamp(utc_s, UTC))
        geodetic = estimate.geodetic
        if geodetic is None and estimate.position_ned and self._plane:
            geodetic = self._plane.to_geodetic(estimate.position_ned)
        extras = b""
        if geodetic and estimate.status != "initialising":
            fix.quality = nmea.encode.GPS_FIX if estimate.status == "ok" else nmea.encode.COASTING
            fix.lat_deg, fix.lon_deg, fix.height_m = geodetic
            if estimate.velocity_n:
                north, east, _ = estimate.velocity_n
                fix.speed_m_s, fix.course_deg = math.hypot(north, east), math.atan2(east, north) * _DEG
            if estimate.sigma_ned:
                sigmas = ",".join(f"{sigma:.2f}" for sigma in estimate.sigma_ned)
                extras += nmea.sentence(f"GPGST,{nmea.gga(fix).split(b',')[1].decode()},,,,,{sigmas}")
        if estimate.yaw is not None:
            extras += nmea.sentence(f"GPHDT,{nmea.encode.course(estimate.yaw * _DEG)},T")
        return nmea.gga(fix) + nmea.rmc(fix) + extras
