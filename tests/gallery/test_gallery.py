import re

import pytest

from tests.gallery.programs import MAIN
from tests.gallery.table import DRIVERS, EXHIBITS, documented_rows, row, run


@pytest.mark.parametrize("scenario", DRIVERS)
def test_the_sound_twin_passes(scenario):
    run(scenario).assert_passed()


@pytest.mark.parametrize("exhibit", EXHIBITS, ids=lambda exhibit: exhibit.defect)
def test_a_built_in_scenario_fails_the_defect_as_the_docs_say(exhibit):
    done = run(exhibit.scenario, exhibit.defect)
    assert done.verdict == "fail"
    assert exhibit.finding in {failure.name for failure in done.failures}, done.summary()
    assert row(exhibit, done) in documented_rows(), "run `python -m tests.gallery.table`"


def test_every_defect_is_shown():
    source = "".join(path.read_text() for path in MAIN.parent.glob("*.py"))
    # The twins' own tests hold the SiRF driver, which no built-in scenario needs.
    defects = set(re.findall(r'defect [!=]= "(.*?)"', source)) - {"sirf-no-checksum"}
    assert defects == {exhibit.defect for exhibit in EXHIBITS}
    assert len(documented_rows()) == len(EXHIBITS)
