import json
import tomllib

import jsonschema
import pytest

from hil.scenario.json_schema import scenario_schema
from hil.scenario.load import built_in_scenarios


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(scenario_schema())
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def as_an_editor_sees(text):
    return json.loads(json.dumps(tomllib.loads(text), default=str))


def test_every_built_in_scenario_is_valid(validator):
    for path in built_in_scenarios().values():
        validator.validate(as_an_editor_sees(path.read_text()))


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("max_gap", "maxgap"),
        ('"em-411"', '"em411"'),
        ("at = 100", 'at = "soon"'),
        ("points", "radius"),
        ("from", "start"),
    ],
)
def test_a_mistake_is_not(validator, right, wrong):
    text = built_in_scenarios()["boat-dropout"].read_text()
    assert not validator.is_valid(as_an_editor_sees(text.replace(right, wrong)))
