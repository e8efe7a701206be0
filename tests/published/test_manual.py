import dataclasses
import json
import re
from pathlib import Path

import pytest

from filters import estimators

PAGE = (Path(__file__).parents[2] / "docs/estimators.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", [name for name in estimators.names() if name != estimators.DEFAULT])
def test_the_manual_has_its_row_and_every_key_with_its_default(name):
    assert f"| `{name}` |" in PAGE.partition("<!-- comparison -->")[2].partition("<!-- end -->")[0]
    rows = re.findall(r"^\| `(\w+)` \| (?:`([^`-][^`]*)`)? \|", PAGE, re.MULTILINE)
    documented = [(key, json.loads(default or "null")) for key, default in rows]
    for field in dataclasses.fields(estimators.find(name).tuning_type):
        assert (field.name, json.loads(json.dumps(field.default))) in documented
