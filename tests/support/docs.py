"""The examples in the README and the docs."""

import os
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from tests.support.command import ENVIRONMENT

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# With the environment that runs the tests, taken as it is.
MAKE = f"make -f '{ROOT}/Makefile' VENV='{sys.prefix}' -o '{sys.prefix}/installed' -o '{sys.prefix}/installed-dev'"
_BLOCK = re.compile(r"^(?:<!-- file: (\S+) -->\n+)?```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks(page):
    """The file name or "", the language and the text of each fenced block."""
    return _BLOCK.findall(page.read_text(encoding="utf-8"))


def readme_filter():
    return next(text for name, _, text in blocks(ROOT / "README.md") if name == "my_filter.py")


def prose(page):
    return _BLOCK.sub("", page.read_text(encoding="utf-8"))


def run_in_shell(script, folder, home, **variables):
    """Return what it printed. It must succeed. Its jobs end with it, even if it fails half-way."""
    environment = {key: value for key, value in ENVIRONMENT.items() if not key.startswith(("PYTEST_", "MAKE", "XDG_"))}
    environment |= {"HOME": str(home), "TMPDIR": str(home), **variables}
    with tempfile.TemporaryFile("w+") as output:
        streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
        shell = subprocess.Popen(["bash", "-e", "-c", script], cwd=folder, env=environment, process_group=0, **streams)
        try:
            shell.wait(300)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
        output.seek(0)
        printed = output.read()
    assert shell.returncode == 0, f"{script}\n{printed}"
    return printed
