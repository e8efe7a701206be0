"""Whether a DUT gives the same estimates each time that it gets the same bytes."""

import numpy as np

from hil.checks.twins import first_difference
from hil.dut.estimates import Estimates
from hil.report.escaping import printable


def describe_difference(first: Estimates, other: Estimates, run_number: int) -> list[str]:
    """The first estimate that differs, in the keys that do; empty if there is none."""
    row = first_difference(first, other, extras=True)
    if row is None:
        return []
    one, two = (_estimate(each, row) for each in (first, other))
    keys = [key for key in {**one, **two} if key == "t" or one.get(key) != two.get(key)]
    lines = [f"Not repeatable: estimate {row + 1} is the first that differs."]
    for number, estimate in ((1, one), (run_number, two)):
        shown = ", ".join(f"{key}={estimate[key]}" for key in keys if key in estimate)
        lines.append(printable(f"  run {number}: {shown or 'there is no such estimate'}"))
    return lines


def _estimate(estimates: Estimates, row: int) -> dict[str, object]:
    values = {key: column[row] for key, column in estimates.table().items() if row < len(column)}
    return {key: value for key, value in values.items() if not (isinstance(value, float) and np.isnan(value))}
