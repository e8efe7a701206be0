"""The examples in the README and the docs."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_BLOCK = re.compile(r"^(?:<!-- file: (\S+) -->\n+)?```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def blocks(page):
    """The file name or "", the language and the text of each fenced block."""
    return _BLOCK.findall(page.read_text(encoding="utf-8"))


def readme_filter():
    return next(text for name, _, text in blocks(ROOT / "README.md") if name == "my_filter.py")
