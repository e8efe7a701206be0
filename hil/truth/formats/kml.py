"""KML: timed tracks (gx:Track), or else line strings, or else points."""

import math
import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from hil.files.cells import BadCell
from hil.files.dates import to_seconds
from hil.files.markup import checked_xml
from hil.truth.formats.track import FileTrack, TrackFile, geodetic_track

Rows = list[list[float]]


def read_kml(source: TrackFile) -> FileTrack:
    try:
        root = ElementTree.fromstring(checked_xml(source.path, source.text))
    except ElementTree.ParseError as error:
        raise source.problem(f"broken XML: {error}") from None
    placemarks = root.findall(".//{*}Placemark")
    points = [mark for mark in placemarks if mark.find(".//{*}Point") is not None]
    parts = _shapes(source, placemarks, "Track")
    if not parts:
        parts = _shapes(source, placemarks, "LineString")
        # Loggers draw a line through their fixes, which only repeats them without their times.
        timed = [mark for mark in points if mark.find(".//{*}when") is not None]
        if not parts or (source.track is None and len(timed) > max(sum(map(len, parts)) / 2, 2)):
            parts = [[row for mark in (timed if parts else points) for row in _rows(source, mark)]]
    track = geodetic_track("KML", parts)
    if not np.nan_to_num(track.points[2]).any():
        track.points[2] = math.nan  # a line drawn on the ground has zero for every height
    return track


def _shapes(source: TrackFile, placemarks: list[Element], shape: str) -> list[Rows]:
    found = [(mark, part) for mark in placemarks for part in mark.iterfind(".//{*}" + shape)]
    chosen = source.chosen("track", [mark.findtext("{*}name", "").strip() for mark, _ in found]) if found else []
    return [_rows(source, found[index][1]) for index in chosen]


def _rows(source: TrackFile, element: Element) -> Rows:
    places = [(coord.text or "").split() for coord in element.iterfind(".//{*}coord")]
    for coordinates in element.iterfind(".//{*}coordinates"):
        tuples = re.sub(r" ?, ?", ",", " ".join((coordinates.text or "").split()))
        places += [place.split(",") for place in tuples.split()]
    try:
        times = to_seconds([when.text or "" for when in element.iterfind(".//{*}when")]).tolist()
    except BadCell as problem:
        raise source.problem(f"time {problem.row + 1}: {problem}") from None
    if times and len(times) != len(places):
        raise source.problem(f"a track has {len(times)} times for {len(places)} points")
    return [[t, *_place(source, place)] for t, place in zip(times or [math.nan] * len(places), places, strict=True)]


def _place(source: TrackFile, words: list[str]) -> list[float]:
    if not words:
        return [math.nan] * 3
    try:
        lon, lat, height = map(float, [*words, "nan"] if len(words) == 2 else words)
    except ValueError:
        raise source.problem(f'"{",".join(words)[:60]}" is not longitude,latitude,height') from None
    return [lat, lon, height]
