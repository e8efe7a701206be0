"""A log of NMEA sentences: one point for each moment with a valid fix."""

import math
import re
from datetime import date

import numpy as np

from hil.files.dates import DAY_S, past_midnight
from hil.truth.formats.track import FileTrack, TrackFile
from hil.wire.framing import Frame
from hil.wire.nmea import NmeaDecoder


def read_nmea(source: TrackFile) -> FileTrack:
    data = source.text.encode("ascii", errors="replace")
    decoder = NmeaDecoder(checksums_optional=not re.search(rb"\*[0-9A-Fa-f]{2}", data))
    fixes: list[dict[str, float]] = []
    for frame in [*decoder.feed(data), *decoder.finish()]:
        if isinstance(frame, Frame) and "lat" in frame.fields and "time_of_day_s" in frame.fields:
            if not fixes or fixes[-1]["time_of_day_s"] != frame.fields["time_of_day_s"]:
                fixes.append({"offset": frame.offset})
            fixes[-1].update(frame.fields)
            if frame.type == "RMC" and "date" in frame.fields:
                fixes[-1]["day"] = date.fromisoformat(frame.fields["date"]).toordinal()
    if not fixes:
        raise source.problem("no GGA, RMC or GLL sentence has a valid fix")
    names = ("offset", "day", "time_of_day_s", "lat", "lon", "height")
    offsets, days, times_of_day_s, *points = np.array([[fix.get(name, math.nan) for fix in fixes] for name in names])
    t = past_midnight(times_of_day_s)
    dated = np.flatnonzero(~np.isnan(days))
    if len(dated):
        # The clock alone cannot show a pause of a day or more. A fix with no date goes with the nearest that has one.
        lost_s = (days * DAY_S + times_of_day_s - t)[dated]
        after = np.minimum(np.searchsorted(dated, np.arange(len(t))), len(dated) - 1)
        before = np.maximum(after - 1, 0)
        t += lost_s[np.where(abs(t[dated[before]] - t) < abs(t[dated[after]] - t), before, after)] - lost_s[0]
    line_ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    lines = np.asarray(np.searchsorted(line_ends, offsets) + 1)
    notes = [f"{decoder.bad_frames} damaged sentences left out"] if decoder.bad_frames else []
    return FileTrack("NMEA", t, np.array(points), geodetic=True, lines=lines, notes=notes)
