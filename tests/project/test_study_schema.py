"""The JSON schema for editors is current, takes every shipped study, and finds mistakes."""

import json

import pytest
import yaml
from jsonschema import Draft202012Validator

from helpers import BOWL, ROOT
from stepsmith._workflow.study_schema import study_schema

SHIPPED = json.loads((ROOT / "study.schema.json").read_text())
VALIDATOR = Draft202012Validator(SHIPPED)
PATTERNS = ("studies/**/*.yaml", "benchmarks/studies/**/*.yaml", "scripts/**/starter.yaml")


def test_the_shipped_schema_is_current():
    Draft202012Validator.check_schema(SHIPPED)
    assert study_schema() == SHIPPED, "run `make schema`"


def test_every_shipped_study_validates():
    paths = [path for pattern in PATTERNS for path in ROOT.glob(pattern)]
    faults = {
        str(path): error.message
        for path in paths
        for error in VALIDATOR.iter_errors(yaml.safe_load(path.read_text()))
    }
    assert faults == {} and len(paths) > 100


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ({"steps": "2*3"}, {"step": 6}),
        ({"steps": None}, {"steps": 0}),
        ({"search": {"method": ["random", "latent_bo"]}}, {"search": {"method": ["randon"]}}),
        ({"search": {"seed": 3}}, {"search": {"seed": [[3]]}}),
        ({"goal": "solver"}, {"goal": "solve"}),
        ({"goal": {"kind": "kernel", "max_error": 1}}, {"goal": {"max_error": 1}}),
        ({"goal": {"kind": "solver", "budget": 99}}, {"goal": {"kind": "fitter", "budget": 99}}),
        ({"goal": {"kind": "fitter", "effort": 2}}, {"goal": {"kind": "fiter", "effort": 2}}),
    ],
)
def test_a_mistake_is_found(right, wrong):
    assert VALIDATOR.is_valid({"problems": [BOWL]} | right)
    assert not VALIDATOR.is_valid({"problems": [BOWL]} | wrong)
