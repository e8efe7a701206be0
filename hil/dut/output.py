"""From the bytes that a DUT wrote to its estimates and its log."""

import heapq
import re
from collections.abc import Iterable, Iterator

from hil.dut.estimates import Estimates
from hil.dut.formats import reader_for
from hil.dut.formats.nmea import join_sentence
from hil.dut.formats.row import Columns, Row

_LONGEST_LINE_BYTES = 65_536
_BATCH_ROWS = 8192
_SENTENCES_TOGETHER_NS = 500_000_000  # three sentences at 4800 baud
_LINE_END = re.compile(rb"[\r\n]+")


def _lines(chunks: Iterable[tuple[int, bytes]]) -> Iterator[tuple[int, bytes, bool]]:
    """Each line that is not empty, with the time at which its last byte arrived and whether it has an end."""
    t_ns, rest = 0, b""
    for t_ns, data in chunks:
        *lines, rest = _LINE_END.split(rest + data)
        for line in lines:
            if line:
                yield t_ns, line, True
        if len(rest) > _LONGEST_LINE_BYTES:
            yield t_ns, rest, False
            rest = b""
    if rest:
        yield t_ns, rest, False


def read_output(
    output: Iterable[tuple[int, bytes]], stderr: Iterable[tuple[int, bytes]], format: str, columns: Columns
) -> tuple[Estimates, list[tuple[int, str]]]:
    read = reader_for(format, columns)
    estimates = Estimates()
    others: list[tuple[int, str]] = []
    times_ns: list[int] = []
    rows: list[Row] = []
    for t_ns, line, whole in _lines(output):
        # The end of a run may cut a number short, and 63.4 is not 63.41807.
        row = read(line) if whole else None
        if row is None:
            others.append((t_ns, line.decode(errors="replace")))
            continue
        may_join = format == "nmea" and rows and t_ns - times_ns[-1] <= _SENTENCES_TOGETHER_NS
        if not (may_join and join_sentence(rows[-1], row)):
            if len(rows) == _BATCH_ROWS:
                estimates.add(times_ns, rows)
                times_ns, rows = [], []
            times_ns.append(t_ns)
            rows.append(row)
    estimates.add(times_ns, rows)
    estimates.close()
    errors = ((t_ns, line.decode(errors="replace")) for t_ns, line, _ in _lines(stderr))
    return estimates, list(heapq.merge(others, errors, key=lambda entry: entry[0]))
