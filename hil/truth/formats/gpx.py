"""GPX 1.0 and 1.1: tracks, or else routes, or else waypoints."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import gpxpy
from gpxpy.gpx import GPXException, GPXRoutePoint, GPXTrackPoint, GPXWaypoint

from hil.files.cells import BadCell
from hil.files.dates import to_seconds
from hil.files.markup import checked_xml
from hil.truth.formats.track import FileTrack, TrackFile, geodetic_track

Point = GPXTrackPoint | GPXRoutePoint | GPXWaypoint

_TIME = re.compile(r"(?<=<time>)[^<]+(?=</time>)")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def read_gpx(source: TrackFile) -> FileTrack:
    text = _with_plain_times(source, checked_xml(source.path, source.text))
    try:
        gpx = gpxpy.parse(text)
    except (GPXException, ValueError) as error:
        raise source.problem(f"not valid GPX: {str(error)[:200]}") from None
    tracks = [track for track in gpx.tracks if track.get_points_no()]
    parts: list[Sequence[Point]]
    if tracks:
        chosen = source.chosen("track", [track.name or "" for track in tracks])
        parts = [[point for segment in tracks[index].segments for point in segment.points] for index in chosen]
    elif gpx.routes:
        parts = [gpx.routes[i].points for i in source.chosen("route", [route.name or "" for route in gpx.routes])]
    else:
        parts = [gpx.waypoints]
    return geodetic_track("GPX", [[_row(point) for point in part] for part in parts])


def _row(point: Point) -> list[float | None]:
    height = None if point.elevation is None else point.elevation + (point.geoid_height or 0)
    return [point.time.timestamp() if point.time else None, point.latitude, point.longitude, height]


def _with_plain_times(source: TrackFile, text: str) -> str:
    """gpxpy silently drops a time in any spelling but one, and leaves one with no zone to this machine's."""
    first_point = re.search(r"<(trkpt|rtept|wpt)\b", text)
    start = first_point.start() if first_point else len(text)
    found = list(_TIME.finditer(text, start))
    try:
        seconds = iter(to_seconds([time[0] for time in found]).tolist())
    except BadCell as problem:
        line = text.count("\n", 0, found[problem.row].start()) + 1
        raise source.problem(f"line {line}: {problem}") from None

    def plain(_: re.Match[str]) -> str:
        try:
            return (_EPOCH + timedelta(seconds=next(seconds))).isoformat()
        except (ValueError, OverflowError):
            return ""

    return text[:start] + _TIME.sub(plain, text[start:])
