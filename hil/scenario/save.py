"""A scenario as a file that `hil run` takes: a campaign's variant, a tuning's result or a hunt's find."""

import os
from pathlib import Path
from typing import Any

import tomli_w

from hil.scenario.scenario import Scenario


def scenario_text(scenario: Scenario, path: Path) -> str:
    """For a file at `path`. Its DUT runs where it did: only a DUT knows which of its arguments are relative paths."""
    table = scenario.as_table()
    if scenario.dut.command is not None:
        table["dut"]["folder"] = os.path.relpath(scenario.dut_folder, path.parent.resolve())
        if table["dut"]["folder"] == os.curdir:
            del table["dut"]["folder"]
    # Last and written out, where tomli_w would put short ones inline at the top.
    entries = [_entry(key, entry) for key in ("faults", "checks") for entry in table.pop(key, ())]
    return "\n".join([tomli_w.dumps(table), *entries])


def _entry(key: str, entry: dict[str, Any]) -> str:
    return tomli_w.dumps({key: entry}).replace(f"[{key}]", f"[[{key}]]", 1)
