import os
import re

import pytest

from tests.support.docs import PAGES, blocks, name_of, run_in_shell
from tests.support.tools import FIRMWARE_TOOLS, require

NEEDS = {"bench.md": FIRMWARE_TOOLS}


@pytest.mark.parametrize("page", [p for p in PAGES if any(kind == "sh" for _, kind, _ in blocks(p))], ids=name_of)
def test_the_examples_run(page, tmp_path):
    require(*NEEDS.get(page.name, ()))
    for name, language, text in blocks(page):
        if name:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text, encoding="utf-8")
        elif language == "sh":
            run_in_shell(text, tmp_path, tmp_path)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            if not os.path.exists(target) or (anchor and anchor not in anchors(target)):  # noqa: PTH110
                broken.append((name_of(page), path, anchor))
    assert not broken
