"""The commands as a user starts them."""

import os
import subprocess
import sys
import time
from pathlib import Path

BIN = Path(sys.executable).parent
ENVIRONMENT = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}


def hil_command(*arguments, cwd=None, **options):
    done = subprocess.run(
        [BIN / "hil", *map(str, arguments)], cwd=cwd, capture_output=True, text=True, timeout=300, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def wait_until(condition, what, bound_s=60):
    deadline = time.monotonic() + bound_s
    while not condition():
        assert time.monotonic() < deadline, f"waited {bound_s} s for {what}"
        time.sleep(0.02)
