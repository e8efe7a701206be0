"""The device of docs/devices/your-own.md, as a package outside the project."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from hil.wire.dvl import DvlDecoder
from hil.wire.framing import Frame

PAGE = Path(__file__).parents[2] / "docs" / "devices" / "your-own.md"
FILES = dict(re.findall(r"<!-- file: (\S+) -->\n```\w+\n(.*?)```", PAGE.read_text(), re.DOTALL))


def test_an_outside_package_adds_a_device_that_takes_faults(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    ((group, entries),) = tomllib.loads(FILES["acme/pyproject.toml"])["project"]["entry-points"].items()
    (info := tmp_path / "acme" / "acme_dvl-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: acme-dvl\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[{group}]\nacme-dvl = {entries['acme-dvl']}\n")

    command = [Path(sys.executable).with_name("hil"), "render", "acme.toml", "--out", "out"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": "acme"}, check=True, timeout=60)

    decoder = DvlDecoder()
    frames = [item for item in decoder.feed((tmp_path / "out" / "dvl.bin").read_bytes()) if isinstance(item, Frame)]
    assert (decoder.bad_frames, len(frames)) == (10, pytest.approx(30, abs=1))
    assert np.mean([frame.fields["velocity_m_s"] for frame in frames], axis=0) == pytest.approx([1.5, 0, 0], abs=0.01)


def test_it_needs_only_the_public_names():
    assert re.findall(r"(?:from|import) (hil\S*)", FILES["acme/acme_dvl.py"]) == ["hil"]
