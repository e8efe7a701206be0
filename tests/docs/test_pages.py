import os
import re
import runpy
import subprocess

import pytest

from tests.support.command import ENVIRONMENT
from tests.support.docs import PAGES, ROOT, blocks
from tests.support.tools import FIRMWARE_TOOLS, require

NEEDS = {"bench.md": FIRMWARE_TOOLS}


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [p for p in PAGES if any(kind == "sh" for _, kind, _ in blocks(p))], ids=name_of)
def test_the_examples_run(page, tmp_path):
    require(*NEEDS.get(page.name, ()))
    environment = {key: value for key, value in ENVIRONMENT.items() if not key.startswith("PYTEST_")}
    for name, language, text in blocks(page):
        if name:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text, encoding="utf-8")
        elif language == "sh":
            done = subprocess.run(
                ["bash", "-e", "-c", text],
                cwd=tmp_path,
                env={**environment, "TMPDIR": str(tmp_path)},
                capture_output=True,
                text=True,
                timeout=300,
            )
            assert done.returncode == 0, f"{text}\n{done.stdout}\n{done.stderr}"


def test_the_reference_tables_are_those_of_the_code():
    filled = runpy.run_path(str(ROOT / "docs" / "tables.py"))["filled"]
    stale = [name_of(page) for page in PAGES if filled(text := page.read_text(encoding="utf-8")) != text]
    assert not stale, "run `make docs`"


def test_every_link_leads_somewhere():
    broken = [
        (name_of(page), target)
        for page in PAGES
        for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8"))
        if not os.path.exists(page.parent / target)  # noqa: PTH110
    ]
    assert not broken
